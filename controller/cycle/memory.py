"""What a cycle knows, in a form that a later run can carry on from."""

from dataclasses import dataclass, field

import numpy as np

from device_drivers.types import Floats, Ints
from estimator.baseline import Baseline
from estimator.thermal import ThermalModels


@dataclass(frozen=True)
class Fits:
    """What has been learned of the houses, and stays true however long the service was down.

    The dicts are by row. A home starts from its heat balance in `balances`, as `Baseline` stored
    it, or else from its fitted model in `models`. `power_kw` has every unit's rating.
    """

    balances: dict[int, dict[str, np.ndarray]]
    models: dict[int, ThermalModels]
    hysteresis_c: dict[int, float]
    power_kw: Floats

    def seed(self, baseline: Baseline) -> None:
        for row, model in self.models.items():
            if row in self.balances:
                baseline.resume(np.array([row]), self.balances[row])
            else:
                baseline.seed(np.array([row]), model)


@dataclass(frozen=True)
class Memory:
    """The estimators' state, for a checkpoint.

    `devices` has arrays with a row for each device. `fleet` has the baseline and the weather, and
    is empty until the baseline is worth keeping. `wholes` has the arrays that describe the whole
    fleet, such as the meter filter's covariance.
    """

    devices: dict[str, np.ndarray]
    fleet: dict[str, float]
    wholes: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Resume:
    """A memory from `then_s` on this run's clock, whose devices are now in `rows`.

    `in_control` says that the fleet was following a target, or being handed back, and
    `offset_c` is the strategy's last Offset. With `same_plant`, the simulated devices have gone on
    too, instead of beginning anew.
    """

    memory: Memory
    rows: Ints
    then_s: float
    in_control: bool = False
    offset_c: float = 0.0
    same_plant: bool = False
    same_devices: bool = True
