"""Turn a column of local times into UTC, across the changes of the clock."""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from device_drivers.types import Floats

_log = logging.getLogger(__name__)

_MIDNIGHT = datetime(1970, 1, 1)


def offsets_at(wall: datetime, zone: tzinfo) -> tuple[float, float]:
    """Before and after a change. The first is larger if `wall` repeats, smaller if skipped."""
    before, after = (zone.utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def to_utc(
    wall_s: Floats, zone: tzinfo, lines: Sequence[int], where: str, marked: Sequence[bool] = ()
) -> Floats:
    """Seconds since 1970. Whatever the file leaves in doubt is logged, with its line.

    The hour that repeats in autumn is told apart by `marked`, which is true for the rows of its
    second pass, or else by the order of the rows.
    """
    quarters, back = np.unique(wall_s // 900, return_inverse=True)
    walls = [_MIDNIGHT + timedelta(seconds=900 * quarter) for quarter in quarters.tolist()]
    before, after = np.array([offsets_at(wall, zone) for wall in walls])[back].T
    times_s: Floats = wall_s - before

    def tell(row: int, doubt: str) -> None:
        wall = f"{_MIDNIGHT + timedelta(seconds=wall_s[row]):%Y-%m-%d %H:%M}"
        read = f"{datetime.fromtimestamp(times_s[row], zone):%H:%M %Z}"
        _log.warning(
            "%s, line %d: %s %s in %s, and is read as %s. Write the times with their UTC offset, "
            "or, if the file ignores summer time, set a fixed timezone such as Etc/GMT%+d.",
            *(where, lines[row], wall, doubt, zone, read, -min(before[row], after[row]) // 3600),
        )

    if (skipped := np.flatnonzero(before < after)).size:
        tell(skipped[0], "does not exist")
    repeated = np.flatnonzero(before > after)[:: -1 if wall_s[0] > wall_s[-1] else 1]
    days = wall_s[repeated] // 86400
    for day in np.unique(days):
        rows = repeated[days == day]
        if len(marked):
            second, sure = np.asarray(marked)[rows], True
        else:
            second, sure = _second_pass(wall_s[rows])
            # Only the moment of the change itself may stand between them, as 02:00.
            sure = sure and float(np.ptp(wall_s[rows.min() : rows.max() + 1])) <= 3600
        times_s[rows[second]] = (wall_s - after)[rows[second]]
        if not sure:
            tell(rows[0], "occurs twice")
    return times_s


def _second_pass(wall_s: Floats) -> tuple[np.ndarray, bool]:
    """Which rows of one repeated hour came after the change, and whether their order proves it."""
    steps_s = np.diff(wall_s, prepend=-np.inf)
    if (steps_s < 0).any():
        return np.cumsum(steps_s < 0) > 0, bool((steps_s < 0).sum() == 1)
    return steps_s == 0, bool(2 * (steps_s == 0).sum() == wall_s.size)
