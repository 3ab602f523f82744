"""What is set on each thermostat, and on the optional relay in its unit's supply."""

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.compiling import move_into, records


class Thermostats:
    """`occupant_c` is the set-point that each would have without us.

    A relay cuts the unit until `interrupted_until_s`. A set-point under a lease falls back to the
    occupant's at `lease_ends_s`. The times say when a unit last switched, when a command last
    arrived, and when anything but a command last changed the device. Compiled code sees the same
    arrays as `records`.
    """

    def __init__(self, setpoint_c: Floats, running: Bools, heating: Bools) -> None:
        size = setpoint_c.size
        self.setpoint_c, self.occupant_c = setpoint_c.copy(), setpoint_c.copy()
        self.running, self.enabled = running, np.ones(size, dtype=bool)
        self.sign = np.where(heating, -1.0, 1.0)
        self.interrupted_until_s = np.full(size, -np.inf)
        self.offline_until_s = np.full(size, -np.inf)
        self.switched_s, self.commanded_s, self.dialled_s = np.full((3, size), -np.inf)
        self.lease_ends_s = np.full(size, np.inf)
        numbers = "setpoint_c occupant_c sign interrupted_until_s switched_s commanded_s dialled_s"
        self.records = records(size, numbers, "running enabled")
        move_into(self.records, self)

    def end_leases(self, now_s: float) -> None:
        expired = self.lease_ends_s <= now_s
        if expired.any():
            self.setpoint_c[expired] = self.occupant_c[expired]
            self.lease_ends_s[expired] = np.inf

    def switch(self, running: Bools, now_s: float) -> None:
        self.switched_s[running != self.running] = now_s
        self.running[:] = running
