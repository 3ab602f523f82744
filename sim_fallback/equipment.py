"""Which display, reports and compressor each home has, drawn by the plant's shares."""

from dataclasses import dataclass, replace

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.options import Hardware, PlantOptions

_FAHRENHEIT_C, _ZERO_FAHRENHEIT_C = 5 / 9, -160 / 9


@dataclass(frozen=True)
class Equipment:
    """Set-points are `origin_c` and whole `step_c`; a display is in `display_c` from the same
    origin. `poll_s` is NaN for a device that is not polled. A `mute` one never tells if it runs.
    Commands to a `slow` one take as long as through a cloud.
    """

    step_c: Floats
    origin_c: Floats
    display_c: Floats
    display_origin_c: Floats
    hysteresis_c: Floats
    poll_s: Floats
    mute: Bools
    slow: Bools
    inverter: Bools
    two_stage: Bools

    @staticmethod
    def draw(rng: np.random.Generator, hardware: Hardware, options: PlantOptions) -> "Equipment":
        size, stock = hardware.step_c.size, ~(hardware.relay | hardware.agent)

        def shares(*wanted: float) -> list[Bools]:
            """Groups that do not overlap. Where they add up to more than all, the last are cut."""
            lots, ends = (rng.permutation(size) + 0.5) / size, np.cumsum([0, *wanted])
            return [stock & (ends[k] <= lots) & (lots < ends[k + 1]) for k in range(len(wanted))]

        celsius, fahrenheit, halves = shares(
            options.whole_celsius, options.whole_fahrenheit, options.half_degrees
        )
        free = np.isnan(hardware.step_c)
        drawn_c = np.select([celsius, fahrenheit], [1.0, _FAHRENHEIT_C], options.setpoint_step_c)
        step_c = np.where(free, drawn_c, hardware.step_c)
        origin_c = np.where(free & fahrenheit, _ZERO_FAHRENHEIT_C, hardware.origin_c)
        # A device whose steps are given shows whole degrees if it takes only those.
        coarse = celsius | fahrenheit
        coarse = np.where(free, coarse, stock & coarse.any() & (step_c > 0.51))
        fine_c = np.where(halves, 0.5, options.sensor_step_c)
        polled, mute = shares(options.polled, options.mute)
        inverter, two_stage = shares(options.inverters, options.two_stage)
        for row, kind in hardware.compressors.items():
            inverter[row], two_stage[row] = kind == "inverter", kind == "two-stage"
        spread_c = options.hysteresis_spread_c * ~hardware.agent
        drawn = Equipment(
            step_c=step_c,
            origin_c=origin_c,
            display_c=np.where(coarse, step_c, fine_c),
            display_origin_c=origin_c * coarse,
            hysteresis_c=options.hysteresis_c + spread_c * rng.uniform(-1.0, 1.0, size),
            poll_s=np.where(polled, np.round(rng.uniform(*options.poll_every_s, size)), np.nan),
            mute=mute,
            slow=polled,
            inverter=inverter,
            two_stage=two_stage,
        )
        if hardware.reporting:
            slow = ~np.isnan(hardware.reporting.poll_s)
            return replace(drawn, **vars(hardware.reporting), slow=slow)
        drawn.poll_s[list(hardware.polls_s)] = list(hardware.polls_s.values())
        drawn.mute[list(hardware.mute)] = drawn.slow[list(hardware.clouds)] = True
        return drawn

    def on_grid(self, setpoint_c: Floats | float, rows: int | slice = slice(None)) -> Floats:
        origin_c, step_c = self.origin_c[rows], self.step_c[rows]
        return np.round(origin_c + np.round((setpoint_c - origin_c) / step_c) * step_c, 6)

    def displayed(self, sensed_c: Floats) -> Floats:
        origin_c, step_c = self.display_origin_c, self.display_c
        return np.round(origin_c + np.round((sensed_c - origin_c) / step_c) * step_c, 4)
