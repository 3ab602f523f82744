"""Which of a run's meters see the site, and which a group."""

from dataclasses import dataclass

import numpy as np

from controller.config.keys.groups import SIMULATED_METER
from controller.config.keys.schema import Config
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Ints

NO_METER = -1


@dataclass(frozen=True)
class Meters:
    """Each of the `names` has a row in a snapshot. The sum of the `site_rows` is the site's power,
    and covers the `metered` homes. `group_rows` has each group's meter, or `NO_METER`.

    The last rows are read off the simulated plant, each for one of its `simulated_groups`.
    """

    names: list[str]
    site_rows: Ints
    group_rows: Ints
    metered: Bools
    simulated_groups: list[int]

    @staticmethod
    def of(config: Config, roster: Roster, *, has_real: bool, has_simulated: bool) -> "Meters":
        """A run `has_real` meters unless it is dry, and one that `has_simulated` sees all of its
        simulated homes with one more."""
        groups, names = roster.groups, [meter.name for meter in config.meters if has_real]
        rows = {name: row for row, name in enumerate(names)}
        site_rows = [rows[name] for name in config.site_meters if has_real]
        metered = np.where(roster.simulated, has_simulated, bool(site_rows))
        group_rows, simulated_groups = np.full(groups.count, NO_METER), []
        if has_simulated and roster.simulated.any():
            site_rows.append(len(names))
            names.append(SIMULATED_METER)
            simulated_groups.append(groups.places[None])
        is_simulated = (groups.sums(~roster.simulated) == 0) & (groups.sums(roster.simulated) > 0)
        for place, (name, group) in enumerate(config.groups.items()):
            if group.meter in rows:
                group_rows[place] = rows[group.meter]
            elif group.meter and is_simulated[place] and config.simulation.meter is not False:
                group_rows[place] = len(names)
                names.append(f"{SIMULATED_METER} {name}")
                simulated_groups.append(place)
        return Meters(names, np.array(site_rows, dtype=int), group_rows, metered, simulated_groups)
