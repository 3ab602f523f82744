"""What is believed of a room before anything is heard of it.

The starting values of the whole belief, and their sources:

- A running unit's effect on the air: 10 °C an hour, within a factor of three. Between two ecobee
  logs from Austin (4 and 9.4) and PNNL's default house (about 26).
- The sensor's lag: 73 s. Between those logs (146 s) and that house (none).
- `base` and `leak`: 0.44, and 0.035 per °C. A month's log from each of three ecobees.
- The air's coupling to the mass: A duty of 0.3 per °C between them. The same logs.
- Power per °C above 35 °C outdoors; only for cooling, with `[weather]`: 2 % more. The University of
  Michigan's fits of 47 air conditioners.
- A two-stage unit's low stage: 72 % of capacity, 66 % of power. OCHRE, NREL's house simulator.
- An inverter's minimum power and integral time: 20 %, and 25 minutes. A modulating heat pump in the
  laboratory tests of the US Department of Energy's HILFT project.
- An inverter's proportional gain: 0.3 of its capacity per °C. OCHRE's range of speeds, over the 2
  °C past the set-point at which Daikin's units stop. HILFT's heat pump has about half that.
"""

import numpy as np

from device_drivers.types import Floats
from estimator.belief.records import BELIEF, INVERTER, TWO_STAGE, Record
from estimator.belief.room import COUPLING, DRIVE, FOLLOW, NEED, OFF, ON
from estimator.devices import Nameplates
from estimator.thermal import ThermalModels

_SD = {NEED: 0.2, DRIVE: 0.6, FOLLOW: 0.6, COUPLING: 0.6}
"""The priors' standard deviations. The three rates are logarithms, so 0.6 means that a house may
well be twice or half as quick as the typical one."""
_STATED_SD = {NEED: 0.15, DRIVE: 0.15, FOLLOW: 0.01, COUPLING: 0.01}
_HYSTERESIS_SD_C, _LOPSIDED_SD_C = 0.14, 0.05
_NOISE_C, _NEED_WALK = 0.0015, 0.0008
"""Process noise over one second. The need of an inverter or a heat pump wanders 2.5 times as fast,
as its control law and its defrosts are not modelled."""
_GAIN_PER_C = 0.3
"""Daikin's inverters stop 2 °C past their set-point, and OCHRE's span 0.6 of their capacity above
their least speed. HILFT's heat pump answers with 0.11 to 0.16, which the filter's doubt covers."""
GAINS_PER_C = (0.05, 1.4)
"""The least and the greatest share of its capacity that an inverter may add for each °C of
error."""


def first_beliefs(plates: Nameplates, models: ThermalModels, noise_c: float | None) -> Record:
    """`noise_c`, over one second, is given for a house that the user has stated."""
    beliefs = np.zeros(plates.sign.size, BELIEF)
    x, covariance = beliefs["x"], beliefs["covariance"]
    x[:, NEED], x[:, DRIVE] = 0.5, np.log(np.abs(models.drive) / 3600)
    x[:, FOLLOW] = -np.log(models.lag_s)
    x[:, COUPLING] = np.log((models.air_mass + models.air_outdoor) / 3600)
    for state, sd in (_STATED_SD if noise_c else _SD).items():
        covariance[:, state, state] = sd**2
    set_hysteresis(beliefs, slice(None), plates.hysteresis_c, _HYSTERESIS_SD_C)
    beliefs["kind"] = np.select([plates.inverter, plates.two_stage], [INVERTER, TWO_STAGE])
    beliefs["noise"], beliefs["misfit"] = noise_c or _NOISE_C, 1.0
    beliefs["walk"] = _NEED_WALK * np.where(plates.inverter | (plates.sign < 0), 2.5, 1.0)
    beliefs["least_drive"], beliefs["heats"] = x[:, DRIVE], plates.sign < 0
    beliefs["integral"], beliefs["gain"] = x[:, NEED], _GAIN_PER_C
    return beliefs


def set_hysteresis(
    beliefs: Record, rows: int | slice, value_c: float | Floats, sd_c: float
) -> None:
    beliefs["x"][rows, ON] = beliefs["x"][rows, OFF] = value_c
    covariance = beliefs["covariance"][rows]
    covariance[..., ON : OFF + 1, :] = covariance[..., :, ON : OFF + 1] = 0.0
    covariance[..., ON : OFF + 1, ON : OFF + 1] = sd_c**2 + _LOPSIDED_SD_C**2 * (2 * np.eye(2) - 1)
