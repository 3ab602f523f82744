"""The stratified difference in means between a control group and the other homes.

For n homes, `used_kwh` has shape (n,) and `covariates` (n, k). The covariates' slopes are fitted
within each stratum's two arms, and strata weigh as their treated homes do (Imbens and Rubin 2015,
chapter 9). The variance is HC2 (MacKinnon and White 1985), which without covariates is Neyman's.
Its degrees of freedom are Satterthwaite's for equal variances, as in Bell and McCaffrey (2002).
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from device_drivers.types import Bools, Floats, Ints

FEWEST_IN_ARM = 2
_FREEDOM_PER_COVARIATE = 5


@dataclass(frozen=True)
class Assignment:
    """Each home is `treated`, in the `control` group, or neither. Strata with neighbouring numbers
    are alike. Assignments with different `lot`s were drawn independently."""

    treated: Bools
    control: Bools
    stratum: Ints
    lot: int


@dataclass(frozen=True)
class _Error:
    """The squares of the homes' `parts_kwh` add up to the variance."""

    parts_kwh: Floats
    freedom: float


@dataclass(frozen=True)
class Effect:
    """What each treated home saved, and what it used. Both are 0 for the other homes, and for
    those without readings. `hours` is the time for which each home counts."""

    saved_kwh: Floats
    used_kwh: Floats
    hours: Floats
    errors: Mapping[int, _Error]

    @property
    def kwh(self) -> float:
        return float(self.saved_kwh.sum())

    @property
    def sd_kwh(self) -> float:
        return math.sqrt(self._variances.sum())

    @property
    def freedom(self) -> float:
        variances = self._variances
        freedoms = np.array([error.freedom for error in self.errors.values()])
        if not variances.any():
            return float(freedoms.sum())
        return float(variances.sum() ** 2 / (variances**2 / freedoms).sum())

    @property
    def uncertainty_kwh(self) -> float:
        """Half of the 95 % interval."""
        return float(stdtrit(self.freedom, 0.975)) * self.sd_kwh

    def times(self, share: float) -> "Effect":
        errors = {
            lot: _Error(share * error.parts_kwh, error.freedom)
            for lot, error in self.errors.items()
        }
        return Effect(share * self.saved_kwh, share * self.used_kwh, share * self.hours, errors)

    @property
    def _variances(self) -> Floats:
        return np.array([error.parts_kwh @ error.parts_kwh for error in self.errors.values()])


def total(effects: Iterable[Effect | None]) -> Effect | None:
    """Under one lot a home's errors add up, as over an event's hours, or over a season with a fixed
    group. Those of different lots are independent."""
    known = [effect for effect in effects if effect]
    if not known:
        return None
    errors: dict[int, _Error] = {}
    for effect in known:
        for lot, error in effect.errors.items():
            so_far = errors.get(lot, _Error(np.zeros_like(error.parts_kwh), math.inf))
            freedom = min(so_far.freedom, error.freedom)
            errors[lot] = _Error(so_far.parts_kwh + error.parts_kwh, freedom)
    return Effect(
        np.sum([effect.saved_kwh for effect in known], axis=0),
        np.sum([effect.used_kwh for effect in known], axis=0),
        np.sum([effect.hours for effect in known], axis=0),
        errors,
    )


def contrast(
    assignment: Assignment, used_kwh: Floats, covariates: Floats, hours: float
) -> Effect | None:
    """Homes whose use is NaN are left out. None if an arm is then too small to show a spread."""
    rows = np.flatnonzero((assignment.treated | assignment.control) & ~np.isnan(used_kwh))
    treated, used = assignment.treated[rows], used_kwh[rows]
    if min(treated.sum(), (~treated).sum()) < FEWEST_IN_ARM:
        return None
    stratum = _merged(assignment.stratum[rows], treated)
    cell = 2 * stratum + treated
    counts = np.bincount(cell)
    left = rows.size - counts.size

    def cell_means(values: Floats) -> Floats:
        return np.asarray(np.bincount(cell, values) / counts)

    known = _filled(covariates[rows])[:, : left // _FREEDOM_PER_COVARIATE]
    centred = known.copy()
    for column in centred.T:
        column -= cell_means(column)[cell]
    solver = np.linalg.pinv(centred, rcond=1e-8)
    adjusted = used - known @ (solver @ used)
    means = cell_means(adjusted)

    # The estimate is `weights @ used`.
    weights = np.where(treated, -1.0, counts[2 * stratum + 1] / counts[2 * stratum])
    cell_variances = np.bincount(cell, weights**2)
    weights -= (weights @ known) @ solver
    leverage = 1 / counts[cell] + (centred * solver.T).sum(axis=1)
    residuals = (adjusted - means[cell]) / np.sqrt((1 - leverage).clip(min=1e-6))
    freedom = cell_variances.sum() ** 2 / (cell_variances**2 / (counts - 1)).sum()
    freedom *= 1 - known.shape[1] / left

    def of_all_homes(values: Floats) -> Floats:
        spread = np.zeros(used_kwh.size)
        spread[rows] = values
        return spread

    return Effect(
        saved_kwh=of_all_homes(treated * (means[2 * stratum] - adjusted)),
        used_kwh=of_all_homes(treated * used),
        hours=of_all_homes(np.where(treated, hours, 0.0)),
        errors={assignment.lot: _Error(of_all_homes(weights * residuals), float(freedom))},
    )


def _merged(stratum: Ints, treated: Bools) -> Ints:
    """Numbered from 0. A stratum with too few homes in an arm is joined to its neighbour."""
    merged, number = np.zeros(stratum.size, dtype=int), 0
    waiting = np.zeros(stratum.size, dtype=bool)
    for original in np.unique(stratum):
        waiting |= stratum == original
        if min((waiting & treated).sum(), (waiting & ~treated).sum()) >= FEWEST_IN_ARM:
            merged[waiting], number = number, number + 1
            waiting[:] = False
    merged[waiting] = number - 1
    return merged


def _filled(covariates: Floats) -> Floats:
    """About their means, at which an unknown one is taken to be. Those that tell no home from
    another are dropped."""
    unknown = np.isnan(covariates)
    means = np.nansum(covariates, axis=0) / (~unknown).sum(axis=0).clip(min=1)
    filled = np.where(unknown, 0.0, covariates - means)
    return np.asarray(filled[:, np.ptp(filled, axis=0) > 1e-9])
