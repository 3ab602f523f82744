"""What an entity's state means, and the calls that change it."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any

from device_drivers.endpoint import Endpoint, Unit, from_celsius
from device_drivers.hass.climate import (
    ASSUMED,
    Climate,
    integration_shown_by,
    is_assumed,
    number_in,
)
from device_drivers.hass.clouds import CLOUDS, Cloud, cloud_of
from device_drivers.hass.relay_script import interruption
from device_drivers.hass.thermostat import POINTS, SAME_C, Thermostat, reading_of
from device_drivers.link import Notice, Notify
from device_drivers.profiles.points import Point
from device_drivers.profiles.profile import SetpointRange
from device_drivers.reporter import Reporter
from device_drivers.schema import nearest
from device_drivers.types import INTERRUPT, Command

State = dict[str, Any]
Call = tuple[str, dict[str, Any]]
"""A command of the API, with its fields."""

KW = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
_RELAYS = ("switch", "input_boolean")
_QUANTITIES = ("power", "temperature", "humidity", "value")
"""A sensor entity tells one of them."""
_PROVIDES = {"climate": {"temperature", "setpoint", "running", "mode"}}
_PROVIDES |= {domain: {"relay"} for domain in _RELAYS}
_PROVIDES |= {domain: set(_QUANTITIES) for domain in ("sensor", "input_number")}


def provided_by(endpoint: Endpoint) -> set[str]:
    """Raises ValueError if its address or options are not an entity's."""
    address, domain = endpoint.address, endpoint.address.partition(".")[0]
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", address) or domain not in _PROVIDES:
        raise ValueError(
            f"{address!r} is no climate, switch or sensor entity's id, such as climate.loft."
        )
    for option in endpoint.options.keys() - {"integration"}:
        raise ValueError(f"unknown option {option!r}. Home Assistant's only one is integration.")
    if (stated := endpoint.options.get("integration", "other")) not in (*CLOUDS, "other"):
        raise ValueError(f"unknown integration {stated!r}. {nearest(stated, [*CLOUDS, 'other'])}")
    return _PROVIDES[domain]


class Entity:
    """One entity's latest state, and its reports to the board.

    `state` and `attributes` are Home Assistant's, and `unit` is the installation's. `source` is the
    integration that Home Assistant names, and `iot_class` how that gets its states. After a write,
    `may_echo` is true until the device has been read again.
    """

    def __init__(self, reporter: Reporter, notify: Notify = lambda notice: None) -> None:
        self.reporter, self.id = reporter, reporter.endpoint.address
        self.state, self.attributes = "", State()
        self.source = self.iot_class = ""
        self.unit: Unit = "C"
        self.changed_s = self.posted_s = -math.inf
        self.may_echo = False
        self.thermostat = Thermostat(reporter.endpoint.heating)
        self._notify = notify
        self._domain = self.id.partition(".")[0]
        self._configured: tuple[Unit, float, float] | None = None
        self._pauses = 0
        self._unposted_s: float | None = None
        self._programme: tuple[str, float | None] | None = None
        self._was_held = False
        self._left_at_c: float | None = None

    @property
    def integration(self) -> str:
        stated = self.reporter.endpoint.options.get("integration")
        return stated or self.source or integration_shown_by(self.attributes)

    @property
    def cloud(self) -> Cloud:
        return cloud_of(self.integration, self.iot_class)

    @property
    def is_climate(self) -> bool:
        return self._domain == "climate"

    @property
    def climate(self) -> Climate:
        return Climate(self.state, self.attributes, self.integration)

    @property
    def is_polled(self) -> bool:
        """Whether it is a thermostat that may have changed without Home Assistant knowing."""
        if not self.is_climate:
            return False
        if self.integration in CLOUDS:
            return self.cloud.updates_s > 0
        if self.iot_class:
            return self.iot_class.endswith("_polling")
        return bool(self.source)

    @contextlib.contextmanager
    def unposted(self) -> Iterator[None]:
        """Keep its states from the board until the end of this."""
        self._pauses += 1
        try:
            yield
        finally:
            self._pauses -= 1
            if self._unposted_s is not None and self.state:
                self.post(self._unposted_s)

    def post(self, now_s: float) -> None:
        self.posted_s, self._unposted_s = now_s, None
        if self.state in ("unavailable", "unknown"):
            self.reporter.lose(f"Home Assistant has {self.id} as {self.state}")
        elif self.is_climate:
            self._post_climate(now_s)
        elif self._domain in _RELAYS:
            self._configure("C", 0.5, {})
            word = self.state if self.state in ("on", "off") else None
            self.reporter.spare(ASSUMED if is_assumed(self.attributes, self.iot_class) else "")
            self.reporter.report({"relay": reading_of(self.state, word)})
        else:
            self._post_sensor()

    def confirm(self) -> None:
        """Post the set-point again, but not the room's temperature, which has not been read
        again."""
        if self._pauses:
            return
        if self.reporter.online and "setpoint" in self.reporter.readings:
            self.reporter.report({"setpoint": self.reporter.readings["setpoint"]})

    def call_for(self, command: Command) -> Call | None:
        """None if it must not be written."""
        if self._domain in _RELAYS:
            return self._switching(command.value == INTERRUPT, command.lease_s)
        service = self.thermostat.service_for(command.value)
        return None if service is None else self.service(service[0], **service[1])

    def note_programme(self) -> None:
        """Note the programme's period and set-point before a shift, to compare after the resume."""
        if period := self.attributes.get("climate_mode"):
            self._programme, self._was_held = (period, self.thermostat.setpoint_c), False

    def _configure(self, unit: Unit, step: float, points: dict[str, Point]) -> None:
        base = self.reporter.endpoint.profile
        assert base.homeassistant is not None
        max_age_s = max(base.homeassistant.max_age, 2 * self.cloud.updates_s)
        if self._configured != (unit, step, max_age_s):
            self._configured = (unit, step, max_age_s)
            low, high = (from_celsius(limit_c, unit) for limit_c in (10.0, 32.0))
            changes = {"unit": unit, "setpoint": SetpointRange(step=step, min=low, max=high)}
            self.reporter.configure(base.model_copy(update=changes), points, max_age_s)

    def _post_climate(self, now_s: float) -> None:
        thermostat = self.thermostat
        thermostat.see(self.climate, self.unit)
        self.reporter.integration = self.integration
        if self._pauses:
            self._unposted_s = now_s
            return
        self._configure(thermostat.own_unit, thermostat.step, POINTS)
        assumed = is_assumed(self.attributes, self.iot_class)
        self.reporter.spare(ASSUMED if assumed else thermostat.why_spared)
        self.reporter.report(thermostat.readings())
        self._compare_resumed()

    def _compare_resumed(self) -> None:
        """Raise an alarm if our resume may have ended an occupant's hold.

        An ecobee that is held on "Home" during its Home period looks as if it were on its
        programme. Only a different set-point after our resume shows that there was a hold, and we
        cannot make it again.
        """
        name, setpoint_c = self.reporter.endpoint.name, self.thermostat.setpoint_c
        if self._left_at_c is not None and setpoint_c != self._left_at_c:
            self._left_at_c = None
            self._notify(Notice("left-changed", name, "has been set again", active=False))
        if self._programme is None:
            return
        if self.climate.standing != "schedule":
            self._was_held = True
        elif self._was_held:
            (period, before_c), self._programme = self._programme, None
            same_period = period == self.attributes.get("climate_mode")
            if same_period and before_c and setpoint_c and abs(before_c - setpoint_c) > SAME_C:
                self._left_at_c = setpoint_c
                message = (
                    f"was at {before_c:.3g} °C before our shift, and its programme has "
                    f"{setpoint_c:.3g} °C. A hold may have been ended; ask its occupant"
                )
                self._notify(Notice("left-changed", name, message))

    def _post_sensor(self) -> None:
        fields, stated = self.reporter.endpoint.fields, self.attributes.get("unit_of_measurement")
        name = next(quantity for quantity in _QUANTITIES if quantity in fields)
        unit: Unit = "F" if stated == "°F" else "C"
        scales = {"power": KW, "temperature": {"°C": 1.0, "°F": 1.0}, "humidity": {"%": 1.0}}
        scale = scales.get(name, {})
        if scale and str(stated) not in scale:
            self.reporter.lose(f"{self.id} is in {stated!r}, and not in {' or '.join(scale)}")
            return
        self._configure(unit, 0.5, {})
        value = number_in(self.state)
        value = value and value * scale.get(str(stated), 1.0)
        units = {"unit": reading_of(stated, unit)} if stated in ("°C", "°F") else {}
        self.reporter.report({name: reading_of(self.state, value)} | units)

    def service(self, name: str, **data: Any) -> Call:
        domain, service = name.split(".")
        data = {"entity_id": self.id} | data
        return "call_service", {"domain": domain, "service": service, "service_data": data}

    def _switching(self, interrupts: bool, lease_s: float) -> Call:
        if not interrupts:
            return self.service(f"{self._domain}.turn_on")
        return "execute_script", {"sequence": interruption(self.id, lease_s)}
