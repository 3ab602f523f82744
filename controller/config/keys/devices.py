"""The tables `[links]`, `[[meters]]` and `[[devices]]`: the hardware, and how it is reached."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.config.keys.degrees import (
    Band,
    DeviceStep,
    Gap,
    Hysteresis,
    Offset,
    RoomTemperature,
    SetpointLimit,
    degrees,
)
from controller.config.keys.limits import check_ceilings, check_precool
from controller.config.keys.quiet_hours import QuietHours
from controller.config.keys.values import Count, Load, Name, Period, Share, with_key
from device_drivers.schema import Duration, Table
from device_drivers.types import Compressor
from device_drivers.urls import parse_url

MOST_RATED_KW = 200


_EXCEPTION = "This home's exceptions to `[limits]`."


class LinkSection(Table):
    url: str = Field(
        description=(
            "`mqtt://host:1883`, `mqtts://host:8883`, `homeassistant://host:8123`, "
            "`homeassistants://host:8123`, `bacnet://host:47808`, `modbus-tcp://host:502`, "
            "`modbus-rtu-tcp://host:502` or "
            "`modbus-rtu:///dev/ttyUSB0?baud=9600&parity=N&stopbits=1`."
        )
    )
    username: str | None = Field(None, description="For a broker that asks for one.")
    password_env: str | None = Field(
        None,
        description=(
            "The variable or file with the password, which is never logged. For Home Assistant it "
            "is the token, by default `$HOME_ASSISTANT_TOKEN`."
        ),
    )
    password_file: str | None = Field(None, description=with_key("password_env"))
    ca_file: str | None = Field(
        None, description="PEM files for TLS. By default the system's authorities are trusted."
    )
    cert_file: str | None = Field(None, description=with_key("ca_file"))
    key_file: str | None = Field(None, description=with_key("ca_file"))
    poll: Period | None = Field(
        None,
        description=(
            "Modbus and BACnet: how often each device is read. By default every `period`, and "
            "Modbus meters twice as often."
        ),
    )
    timeout: Annotated[Duration, Field(gt=0, le=30)] = Field(
        0.5, description="How long to wait for an answer. BACnet's default is 2 s."
    )
    gap: Duration = Field(0.0, description="Modbus: the pause between requests.")

    @model_validator(mode="before")
    @classmethod
    def _no_plain_password(cls, data: Any) -> Any:
        if isinstance(data, dict) and "password" in data:
            raise ValueError(
                "keep the password out of this file: use password_env or password_file"
            )
        return data

    @field_validator("url")
    @classmethod
    def _parses(cls, url: str) -> str:
        parse_url(url)
        return url


class Wired(Table):
    """What meters and devices have in common."""

    name: Name = Field(description="Your name for it, and the link that reaches it.")
    link: str = Field(description=with_key("name"))
    profile: str = Field(description="A built-in profile, or the path of your own.")
    address: Name = Field(
        description="The Modbus unit id, MQTT name, entity id or BACnet device instance."
    )
    variant: str | None = Field(
        None,
        description='As the profile offers: `variant = "tenths"`, `options = { base = "z2m" }`.',
    )
    options: dict[str, Name] = Field({}, description=with_key("variant"))
    max_age: Period | None = Field(
        None, description="Older readings count as unknown. By default the profile's."
    )


class Meter(Wired):
    invert: bool = Field(
        False, description="For a reversed sign, and for a current transformer's ratio."
    )
    scale: float = Field(1.0, gt=0, description=with_key("invert"))
    max_kw: float | None = Field(
        None,
        gt=0,
        description=(
            "Larger readings are rejected. By default 5,000, or ten times the fleet's power."
        ),
    )


class Device(Wired):
    rated_kw: float = Field(
        2.6,
        gt=0,
        le=MOST_RATED_KW,
        description=(
            "Electric power at full output, at 35 °C outdoors when cooling. A meter refines it."
        ),
    )
    hysteresis: Hysteresis = Field(
        0.5,
        description="How far from its set-point the thermostat switches. Refined while running.",
    )
    load: Load | None = Field(
        None,
        description="By default the profile's. A bare set-point `step` is in the device's `unit`.",
    )
    compressor: Compressor | None = Field(None, description=with_key("load"))
    unit: Literal["C", "F"] | None = Field(None, description=with_key("load"))
    step: DeviceStep | None = Field(None, description=with_key("load"))
    min_setpoint: SetpointLimit | None = Field(
        None,
        description=(
            "Give these if the owner has narrowed the range. A bare number above 40 is °F."
        ),
    )
    max_setpoint: SetpointLimit | None = Field(None, description=with_key("min_setpoint"))
    setpoint_c: Annotated[float, degrees(5, 35, is_difference=False)] | None = Field(
        None, description="For a relay: the temperature at which its room is kept."
    )
    sensor_address: Name | None = Field(
        None, description="A separate room sensor, by default on the device's link."
    )
    sensor_profile: str | None = Field(None, description=with_key("sensor_address"))
    sensor_link: str | None = Field(None, description=with_key("sensor_address"))
    sensor_options: dict[str, Name] = Field({}, description=with_key("sensor_address"))
    humidity_address: Name | None = Field(None, description="A separate humidity sensor.")
    humidity_profile: str | None = Field(None, description=with_key("humidity_address"))
    humidity_link: str | None = Field(None, description=with_key("humidity_address"))
    humidity_options: dict[str, Name] = Field({}, description=with_key("humidity_address"))
    plug_address: Name | None = Field(
        None, description="A plug or meter that tells whether the unit runs."
    )
    plug_profile: str | None = Field(None, description=with_key("plug_address"))
    plug_link: str | None = Field(None, description=with_key("plug_address"))
    plug_options: dict[str, Name] = Field({}, description=with_key("plug_address"))
    comfort_band: Band | None = Field(None, description=_EXCEPTION)
    max_offset: Offset | None = Field(None, description=_EXCEPTION)
    max_precool: Offset | None = Field(None, description=_EXCEPTION)
    never_above: RoomTemperature | None = Field(None, description=_EXCEPTION)
    never_below: RoomTemperature | None = Field(None, description=_EXCEPTION)
    max_humidity: Share | None = Field(None, description=_EXCEPTION)
    quiet_hours: QuietHours | None = Field(None, description=_EXCEPTION)
    events_per_week: Count | None = Field(None, description=_EXCEPTION)
    events_per_month: Count | None = Field(None, description=_EXCEPTION)
    min_on: Duration | None = Field(None, description=_EXCEPTION)
    min_off: Duration | None = Field(None, description=_EXCEPTION)
    writes_per_hour: Count | None = Field(None, description=_EXCEPTION)
    writes_per_day: Count | None = Field(None, description=_EXCEPTION)
    override_hold: Duration | None = Field(None, description=_EXCEPTION)
    backup_gap: Gap | None = Field(None, description=_EXCEPTION)
    stands_for: int = Field(
        1,
        ge=1,
        le=10_000,
        description="How many agents this sampled one represents, itself included.",
    )
    outdoor_unit: Name | None = Field(
        None,
        description=(
            "A name shared by indoor heads on one compressor. Give each the whole unit's "
            "`rated_kw`; it counts once, and a switch of any head locks them all."
        ),
    )
    group: Name | None = Field(None, description="The transformer or feeder that supplies it.")
    fit: str | None = Field(
        None, description="A house model from `identify --output`, to start learning from."
    )

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        check_ceilings(self.never_below, self.never_above)
        check_precool(self.max_precool, self.max_offset)
        return self

    @property
    def total_kw(self) -> float:
        """With the quiet agents that it stands for."""
        return self.rated_kw * self.stands_for
