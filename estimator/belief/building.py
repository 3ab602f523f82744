"""The slow half of a belief: what a home needs in any weather, and what its building stores.

    load = base + leak (outdoor - air - 10 °C) + daily(t) + drift
           - air_store * air' / drive - sum of coupling (air - wall) over three walls

`load` is the share of its rating that the unit draws, and temperatures point in the direction of
demand. Each wall follows the air with a time constant of its own. The balance holds under control
too, and is linear in its coefficients, so a plain Kalman filter learns them. Homes of one fleet are
alike in part: what their evidence has in common becomes the prior of each.
"""

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.thermal import ThermalModels, daily_waves

BASE, LEAK, AIR_STORE, DRIFT = 0, 1, 2, 10
WALLS, DAILY = slice(3, 6), slice(6, 10)
TERMS = 11
WALL_HOURS = np.array([[0.3], [1.0], [3.3]])
ROOM_PARTS = 1 + WALL_HOURS.size
DRIFT_HOURS = 3.0
_BOUNDED, _LEAST = slice(LEAK, WALLS.stop), np.array([0.003, 0.2, 0.0, 0.0, 0.0])
_USUAL_GAP_C = 10.0
_SHARED = slice(0, DRIFT)
_STORED = TERMS
"""The index of one more state, after the coefficients: the error in the heat that the rooms are
believed to hold, in hours of full load. If it makes one interval's load look too high, it makes the
next one's look too low."""

PRIOR, _OWN_SD, _SHARED_SD, _TOTAL_SD, _MEMORY_HOURS = np.array(
    [
        # The prior; the spread of one home, of what all share, and of what does not average out
        # over a fleet; and the hours for which it is remembered.
        (0.44, 0.2, 0.3, 0.0, 2900),  # base
        (0.035, 0.015, 0.015, 0.0, 2900),  # leak
        (1.0, 0.29, 0.48, 0.0, 2900),  # air store
        *[(0.1, 0.07, 0.1, 0.0, 2900)] * 3,  # walls
        *[(0.0, 0.04, 0.05, 0.0, 1400)] * 2,  # a day's waves
        *[(0.0, 0.024, 0.03, 0.0, 1400)] * 2,  # a half day's
        (0.0, 0.04, 0.0, 0.05, DRIFT_HOURS),  # drift
        (0.0, 0.015, 0.0, 0.006, np.inf),  # stored heat
    ]
).T
"""From a month of each of three ecobees' logs: a base of 0.42 to 0.48, a leak of 0.033 to 0.037,
walls of 0.22 to 0.36 together, daily waves of about 0.08, and 0.06 or more left over for hours."""
_OF_TOTALS = np.array([100, 1, *[0.3] * 4, *[1] * 4])
"""Factors on the shared spread, for the balance of a whole fleet. Its storage is largely known from
its homes' (0.3), but its base includes other loads, which may be many times the fleet's (100)."""
_MOST_HOMES = 100
"""More homes add no evidence of what they share, as they share their errors too."""
_STORED_HOURS = 0.1
_NOISE_SD = 0.01
"""The noise of a load that is averaged over one hour."""
_SEEDED = 0.2
"""The share of the prior's variance that a fit from elsewhere leaves."""


def terms_of(
    rooms_c: Floats, air_load: Floats | float, outdoor_c: Floats, epoch_s: float
) -> Floats:
    """What each coefficient is multiplied by, with a row for each home. `rooms_c` has the air and
    the walls, and `air_load` is the air's rise over the unit's drive."""
    terms = np.empty((outdoor_c.size, TERMS))
    terms[:, BASE] = terms[:, DRIFT] = 1.0
    terms[:, LEAK] = outdoor_c - rooms_c[0] - _USUAL_GAP_C
    terms[:, AIR_STORE] = -air_load
    terms[:, WALLS] = (rooms_c[1:] - rooms_c[0]).T
    terms[:, DAILY] = daily_waves(epoch_s)
    return terms


def physical(coefficients: Floats, covariance: Floats) -> Floats:
    """The likeliest coefficients that a building can have: a positive leak and storage.

    Those that are too low are raised, and the others follow by their covariance, so that the load
    still fits. A fit may give one wall too much and the next less than nothing, or explain the
    load by a negative leak in place of its base.
    """
    rows = np.flatnonzero((coefficients[:, _BOUNDED] < _LEAST).any(axis=1))
    mended, covariance, each = coefficients[rows], covariance[rows], np.arange(rows.size)
    for _ in _LEAST:
        spreads = np.sqrt(np.einsum("nii->ni", covariance)[:, _BOUNDED].clip(min=1e-12))
        worst = ((mended[:, _BOUNDED] - _LEAST) / spreads).argmin(axis=1)
        term = _BOUNDED.start + worst
        deficit, spread = (mended[each, term] - _LEAST[worst]).clip(max=0.0), covariance[each, term]
        gain = spread * ((deficit < -1e-9) / spread[each, term].clip(min=1e-12))[:, None]
        mended -= gain * deficit[:, None]
        covariance -= gain[:, :, None] * spread[:, None, :]
    coefficients = coefficients.copy()
    coefficients[rows] = mended
    coefficients[:, _BOUNDED] = np.maximum(coefficients[:, _BOUNDED], _LEAST)
    return coefficients


def as_models(coefficients: Floats, drive: Floats, lag_s: Floats) -> ThermalModels:
    """The nearest houses with one mass. `drive` is negative for heating."""
    by_term, coupling = coefficients.T, coefficients[:, WALLS].sum(axis=1)
    held_h = coefficients[:, WALLS] @ WALL_HOURS[:, 0]
    return ThermalModels(
        air_mass=coupling * np.abs(drive),
        mass_air=(coupling + 1e-6) / (held_h + 1e-6),
        air_outdoor=by_term[LEAK] * np.abs(drive),
        drive=drive,
        gain=(by_term[BASE] + by_term[DRIFT] - _USUAL_GAP_C * by_term[LEAK]) * drive,
        lag_s=lag_s,
        daily=coefficients[:, DAILY] * drive[:, None],
    )


def coefficients_of(models: ThermalModels) -> Floats:
    coefficients, drive = np.zeros((models.drive.size, TERMS)), np.abs(models.drive)
    coefficients[:, LEAK], coefficients[:, AIR_STORE] = models.air_outdoor / drive, 1.0
    coefficients[:, BASE] = models.gain / models.drive + _USUAL_GAP_C * coefficients[:, LEAK]
    slowness, walls = -np.log(models.mass_air), np.log(WALL_HOURS[:, 0])
    shares = np.array(
        [np.interp(slowness, walls, unit_vector) for unit_vector in np.eye(walls.size)]
    )
    coefficients[:, WALLS] = (shares * models.air_mass / drive).T
    coefficients[:, DAILY] = models.daily / models.drive[:, None]
    return coefficients


class HeatBalances:
    """A Kalman filter of the coefficients, for each row. `learned` is its mean less `PRIOR`, from
    that row's evidence alone. `pooled` adds what can be learned from the other rows."""

    def __init__(self, rows: int, own_sd: Floats, shared_sd: Floats, noise_sd: float) -> None:
        self._variance, self._shared_sd, self._noise = own_sd**2, shared_sd, noise_sd**2
        self.learned = np.zeros((rows, PRIOR.size))
        self.covariance = np.tile(np.diag(self._variance), (rows, 1, 1))

    @staticmethod
    def of_homes(homes: int) -> "HeatBalances":
        return HeatBalances(homes, _OWN_SD, _SHARED_SD[_SHARED], _NOISE_SD)

    @staticmethod
    def of_totals(totals: int, homes: int) -> "HeatBalances":
        """Each row is a whole fleet, as one large home."""
        own_sd = np.hypot(_OWN_SD / np.sqrt(homes), _TOTAL_SD)
        return HeatBalances(
            totals, own_sd, _OF_TOTALS * _SHARED_SD[_SHARED], _NOISE_SD / np.sqrt(homes)
        )

    def seed(self, rows: Ints, coefficients: Floats) -> None:
        self.learned[rows, :TERMS] = (1 - _SEEDED) * (coefficients - PRIOR[:TERMS])
        self.covariance[rows] = np.diag(self._variance)
        self.covariance[rows, _SHARED, _SHARED] *= _SEEDED

    def forget(self, rows: Ints | Bools) -> None:
        self.learned[rows], self.covariance[rows] = 0.0, np.diag(self._variance)

    def age(self, hours: float) -> None:
        """What is known fades toward the prior, so no variance can outgrow the prior's."""
        kept = np.exp(-hours / _MEMORY_HOURS)
        self.learned *= kept
        self.covariance *= np.outer(kept, kept)
        np.einsum("nii->ni", self.covariance)[:] += self._variance * (1 - kept**2)

    def learn(
        self,
        terms: Floats,
        load: Floats,
        hours: float,
        stored_sd: Floats | float,
        doubt: Floats | float = 0.0,
    ) -> None:
        """Update by the mean `terms` and `load` of the last `hours`; NaN where a row has none.
        `stored_sd` is the uncertainty of the heat stored at their end, and `doubt` is further
        variance of the load."""
        learned, covariance = self.learned, self.covariance
        kept = np.exp(-hours / _STORED_HOURS)
        fresh = stored_sd**2 * (1 - kept**2)
        terms = np.column_stack([terms, np.full(load.size, (kept - 1) / hours)])
        surprise = load - np.einsum("ni,ni->n", terms, PRIOR + learned)
        unknown = ~np.isfinite(surprise)
        terms[unknown], surprise[unknown] = 0.0, 0.0
        spread = (covariance @ terms[:, :, None])[:, :, 0]
        variance = np.einsum("ni,ni->n", spread, terms) + fresh / hours**2 + self._noise / hours
        variance += doubt
        learned[:, _STORED] *= kept
        covariance[:, _STORED] *= kept
        covariance[:, :, _STORED] *= kept
        covariance[:, _STORED, _STORED] += fresh
        spread[:, _STORED] = kept * spread[:, _STORED] + ~unknown * fresh / hours
        learned += spread * (surprise / variance)[:, None]
        spread /= np.sqrt(variance)[:, None]
        covariance -= spread[:, :, None] * spread[:, None, :]  # Symmetric by construction.

    def pooled(self, rows: Ints | slice, likely: Floats | None = None) -> tuple[Floats, Floats]:
        """The coefficients of these rows if they share a common part, and that part's covariance.

        `likely` is the prior mean of the common part. No filter is run again for the new prior: its
        sensitivity to the prior is its covariance divided by the prior's.
        """
        learned, sensitivity = self.learned[rows], self.covariance[rows][:, :, _SHARED]
        precision, scale = 1 / self._variance[_SHARED], np.outer(self._shared_sd, self._shared_sd)
        left = sensitivity.sum(axis=0)[_SHARED] * np.outer(precision, precision)
        information = len(learned) * np.diag(precision) - left
        weight = min(_MOST_HOMES / len(learned), 1.0)
        covariance = scale * np.linalg.inv(np.eye(DRIFT) + weight * information * scale)
        common = np.zeros(DRIFT) if likely is None else (likely - PRIOR[:TERMS])[_SHARED]
        pull = precision * learned.sum(axis=0)[_SHARED] - information @ common
        common += weight * covariance @ pull
        return (PRIOR + learned + sensitivity @ (precision * common))[:, :TERMS], covariance
