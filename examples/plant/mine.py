import numpy as np

import thermofleet


class Houses:
    """One room each, with a 3 kW unit that switches half a degree from its set-point."""

    def __init__(self, devices, seed):
        rng = np.random.default_rng(seed)
        self.setpoint_c = rng.choice([23.0, 24.0, 25.0], devices)
        self.room_c = self.setpoint_c + rng.uniform(-0.5, 0.5, devices)
        self.running = rng.random(devices) < 0.4
        self.leak_kw_per_c = rng.uniform(0.3, 0.5, devices)
        self.kwh_per_c = rng.uniform(1.0, 2.0, devices)

    def step(self, seconds, setpoint_c):
        self.setpoint_c = np.where(np.isnan(setpoint_c), self.setpoint_c, setpoint_c)
        heat_kw = self.leak_kw_per_c * (33 - self.room_c) - 9 * self.running
        self.room_c += heat_kw / self.kwh_per_c * seconds / 3600
        too_warm_c = self.room_c - self.setpoint_c
        self.running = np.where(self.running, too_warm_c > -0.5, too_warm_c > 0.5)
        return thermofleet.Rooms(
            temperature_c=self.room_c,
            setpoint_c=self.setpoint_c,
            running=self.running,
            power_kw=3.0 * self.running,
        )
