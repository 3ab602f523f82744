"""Each device's limits, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import time

import numpy as np

from controller.config.keys.devices import Device
from controller.config.keys.limits import Limits
from device_drivers.profiles.profile import Traits
from device_drivers.types import Bools, Floats


@dataclass(frozen=True)
class DeviceLimits:
    """A limit that is not set is infinite. Quiet hours are in seconds from the site's midnight,
    and NaN where there are none."""

    comfort_band_c: Floats
    max_offset_c: Floats
    min_on_s: Floats
    min_off_s: Floats
    writes_per_hour: Floats
    writes_per_day: Floats
    override_hold_s: Floats
    backup_gap_c: Floats
    max_precool_c: Floats
    never_above_c: Floats
    never_below_c: Floats
    max_humidity_percent: Floats
    quiet_from_s: Floats
    quiet_until_s: Floats
    events_per_week: Floats
    events_per_month: Floats

    @property
    def has_event_limit(self) -> Bools:
        return np.isfinite(np.minimum(self.events_per_week, self.events_per_month))

    @staticmethod
    def of(limits: Limits, devices: Sequence[Device], simulated: int) -> "DeviceLimits":
        """The configured devices, with their overrides, and then `simulated` more."""

        def column(key: str, unset: float = np.inf) -> Floats:
            given = np.array([getattr(d, key) for d in devices] + [None] * simulated, dtype=float)
            usual = getattr(limits, key)
            return np.where(np.isnan(given), unset if usual is None else float(usual), given)

        quiet_s = np.tile(_in_seconds(limits.quiet_hours), (len(devices) + simulated, 1))
        for row, device in enumerate(devices):
            if device.quiet_hours is not None:
                quiet_s[row] = _in_seconds(device.quiet_hours)
        return DeviceLimits(
            comfort_band_c=column("comfort_band"),
            max_offset_c=column("max_offset"),
            min_on_s=column("min_on"),
            min_off_s=column("min_off"),
            writes_per_hour=column("writes_per_hour"),
            writes_per_day=column("writes_per_day"),
            override_hold_s=column("override_hold"),
            backup_gap_c=column("backup_gap"),
            max_precool_c=np.minimum(column("max_precool"), column("max_offset")),
            never_above_c=column("never_above"),
            never_below_c=column("never_below", -np.inf),
            max_humidity_percent=100 * column("max_humidity"),
            quiet_from_s=quiet_s[:, 0],
            quiet_until_s=quiet_s[:, 1],
            events_per_week=column("events_per_week"),
            events_per_month=column("events_per_month"),
        )

    def within(self, traits: Sequence[Traits], devices: Sequence[Device]) -> "DeviceLimits":
        """No more writes than each maker allows, unless the device's own config says so."""
        per_day = self.writes_per_day.copy()
        for row, device in enumerate(devices):
            if (per_year := traits[row].writes_per_year) and device.writes_per_day is None:
                per_day[row] = min(per_day[row], per_year // 365)
        return replace(self, writes_per_day=per_day)


def _in_seconds(times: Sequence[time] | None) -> list[float]:
    if not times:
        return [np.nan, np.nan]
    return [3600.0 * clock.hour + 60 * clock.minute + clock.second for clock in times]
