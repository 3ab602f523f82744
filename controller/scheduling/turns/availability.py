"""Which devices a promise may count on, and why not on the others."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controller.config.accounts import most_steered
from controller.config.keys.schema import Config
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Floats, Quota


@dataclass(frozen=True)
class Cause:
    """Why something cannot be delivered, and the key of the site's file that would help."""

    text: str
    setting: str | None = None


COMFORT = Cause("the rooms drift as far as max_offset and their band allow", "comfort_band")
LOCKS = Cause("compressors must finish their minimum on or off time", "min_on, min_off")
BUDGET = Cause("thermostats have used up their allowed changes", "writes_per_hour, writes_per_day")
ALL_OFF = Cause("even switching off every available unit would not shed that much")
ALL_ON = Cause("even running every available unit would not draw that much")
QUIET = Cause("it reaches into the residents' quiet hours", "quiet_hours")
SERVED = Cause("homes have had as many events as they agreed to", "events_per_week")
_COARSE = Cause("thermostats move in steps larger than the allowed offset", "max_offset")
_RATE_LIMIT = Cause("too many devices share their cloud's rate limit", "links")
_LEFT_OUT = Cause("devices are offline, switched off, overridden or opted out")
CONTROL_GROUP = Cause("devices are in the control group", "control_group")
_OBSERVED = Cause("devices are only observed", "mode")
_NO_STRATEGY = Cause("the strategy leaves the fleet alone", "strategy")
_PAUSED = Cause("the operator has handed the fleet back")


@dataclass(frozen=True)
class Availability:
    """`present` devices could be driven if the site were in control; `driven` ones are.

    `absence` is the commonest reason why a device is not present, and `cause` the commonest why one
    is not driven; None if all are. For a group, `share` is its share of the fleet.
    """

    present: Bools
    driven: Bools
    absence: Cause | None
    cause: Cause | None
    share: float = 1.0

    def of_homes(self, homes: Bools) -> "Availability":
        present, driven = self.present & homes, self.driven & homes
        return replace(self, present=present, driven=driven, share=float(homes.mean()))

    def without(self, homes: Bools, cause: Cause) -> "Availability":
        """Leave these homes out too. `cause` becomes the reason that is given, if it keeps out more
        homes than all earlier reasons together."""
        is_main = (homes & self.present).sum() > self.share * homes.size - self.present.sum()
        return Availability(
            self.present & ~homes,
            self.driven & ~homes,
            cause if is_main else self.absence,
            cause if is_main and self.driven.any() else self.cause,
            self.share,
        )

    def blame(self, otherwise: Cause, *, if_driven: bool = False) -> Cause:
        """The reason to give for a shortfall: why devices are missing if over 40 % are, and else
        `otherwise`."""
        left, cause = (self.present, self.absence) if if_driven else (self.driven, self.cause)
        return cause if cause and left.mean() < 0.6 * self.share else otherwise


def availability(
    config: Config,
    roster: Roster,
    heard: Bools,
    step_c: Floats,
    writes_left: Floats,
    paused: bool,
    quotas: Iterable[Quota],
) -> Availability:
    """`heard` devices are also switched on, and neither overridden nor opted out."""
    everyone = np.ones(roster.size, dtype=bool)
    of_the_site = {
        _OBSERVED: ~roster.drivable,
        _NO_STRATEGY: everyone & (config.control.strategy == "none"),
        _PAUSED: everyone & paused,
    }
    of_the_home = {
        CONTROL_GROUP: roster.control_group,
        _LEFT_OUT: ~heard & ~roster.control_group,
        _COARSE: (step_c > roster.limits.max_offset_c + 1e-6) & ~roster.plates.relay,
        BUDGET: writes_left < 2,
    }
    of_the_home[_RATE_LIMIT] = _crowded_out(quotas, ~np.any([*of_the_home.values()], axis=0))
    present, causes = ~np.any([*of_the_home.values()], axis=0), of_the_site | of_the_home
    driven = present & ~np.any([*of_the_site.values()], axis=0)
    return Availability(present, driven, _commonest(of_the_home), _commonest(causes))


def _crowded_out(quotas: Iterable[Quota], wanted: Bools) -> Bools:
    """The devices for which their cloud's rate limit has no room. If it can steer 20 of 50, an even
    sample of 20 stays, and the other 30 are returned."""
    crowded_out = np.zeros(wanted.size, dtype=bool)
    for quota in quotas:
        rows, most = quota.rows[wanted[quota.rows]], most_steered(quota)
        if rows.size > most:
            crowded_out[rows] = True
            crowded_out[rows[np.linspace(0, rows.size - 1, most).astype(int)]] = False
    return crowded_out


def _commonest(causes: dict[Cause, Bools]) -> Cause | None:
    found = max(causes, key=lambda cause: int(causes[cause].sum()))
    return found if causes[found].any() else None
