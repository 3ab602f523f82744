"""Hold the residents' agreement against what happens in the plant, with none of our own code."""

import collections
import math
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

_TOLERANCE_C = 0.01
_UNHEARD_S = 600
"""A new set-point may stay unknown to any controller for two polls."""


@dataclass(frozen=True)
class Agreed:
    """Of one home, in °C."""

    max_offset: float
    max_precool: float
    never_above: float = math.inf
    never_below: float = -math.inf
    quiet_hours: tuple[str, str] | None = None
    events_per_week: float = math.inf
    events_per_month: float = math.inf

    def keys(self):
        """As a site file has them."""
        unset = (None, math.inf, -math.inf)
        keys = {key: value for key, value in vars(self).items() if value not in unset}
        return keys | ({"quiet_hours": list(self.quiet_hours)} if self.quiet_hours else {})

    def is_quiet(self, clock):
        if not self.quiet_hours:
            return False
        begin, end = map(time.fromisoformat, self.quiet_hours)
        return begin <= clock < end if begin < end else not end <= clock < begin


class Inspector:
    """Call `look` after each cycle. `events` are each one's start and end on the site's clock.

    From `only_events_from_s` on, a shift may be in force only from an event's pre-cooling to the
    end of its recovery. Homes whose resident's set-point no report could show, as the manual's page
    on safety lists, are noted as `mistaken`. Odd thermostats know that themselves, and
    `unseen_dials` tells it of plain ones.
    """

    def __init__(self, plant, homes, start, events, precool, recovery, unseen_dials=None):
        self._plant, self._homes, self._unseen_dials = plant, homes, unseen_dials
        self._epoch_s, self._zone = start.timestamp(), start.tzinfo
        self._events, self._precool, self._recovery = events, precool, recovery
        self.only_events_from_s = 0.0
        self.breaches, self.shifts = collections.defaultdict(list), 0
        self.mistaken = collections.defaultdict(set)
        self.served = [set() for _ in homes]
        self._our_values_c = [set() for _ in homes]
        self._chosen_until_s = [{} for _ in homes]
        self._chosen_c = plant.thermostats.occupant_c.copy()
        self._shown_c = plant.thermostats.setpoint_c.copy()
        self._diaries = [collections.deque(maxlen=1000) for _ in homes]
        self._covered_s = np.full(len(homes), -np.inf)
        self._send, plant.command = plant.command, self._command

    def look(self):
        plant, thermostats, now = self._plant, self._plant.thermostats, self._now()
        for row in np.flatnonzero(self._chosen_c != thermostats.occupant_c):
            self._chosen_until_s[row][self._chosen_c[row]] = plant.now_s
            self._diaries[row].append((now, "chosen", thermostats.occupant_c[row]))
        for row in np.flatnonzero(self._shown_c != thermostats.setpoint_c):
            self._diaries[row].append((now, "shows", thermostats.setpoint_c[row]))
        self._shown_c = thermostats.setpoint_c.copy()
        self._chosen_c = thermostats.occupant_c.copy()
        # A write to a thermostat that is off or in another mode would change the wrong thing.
        self._covered_s[~thermostats.enabled] = plant.now_s
        for row, device in plant.odd.devices.items():
            if device.firmware.feature_c is not None:
                self._covered_s[row] = plant.now_s
        moved = np.abs(thermostats.setpoint_c - thermostats.occupant_c) > _TOLERANCE_C
        moved &= plant.now_s - self._covered_s > 2 * _UNHEARD_S
        is_closed = self._is_closed(now)
        for row in np.flatnonzero(moved | ~plant.relay_closed):
            is_ours = round(thermostats.setpoint_c[row], 2) in self._our_values_c[row]
            is_forbidden = is_closed or self._homes[row].is_quiet(now.time())
            if not plant.relay_closed[row] or (is_ours and is_forbidden and self._is_known(row)):
                self._expect(not is_closed, "shifted after the recovery", row)
                self._expect(not self._homes[row].is_quiet(now.time()), "in quiet hours", row)

    def _command(self, rows, settings_c, leases_s, *at_s):
        """A put-back has no lease."""
        self.look()
        for row, setting_c, lease_s in zip(rows.tolist(), settings_c, leases_s, strict=True):
            self._diaries[row].append((self._now(), "shift" if lease_s else "put-back", setting_c))
            if lease_s:
                self._judge_shift(row, setting_c)
            else:
                self._our_values_c[row].discard(round(setting_c, 2))
        self._send(rows, settings_c, leases_s, *at_s)

    def _judge_shift(self, row, setting_c):
        agreed, now = self._homes[row], self._now()
        self.shifts += 1
        self._expect(not agreed.is_quiet(now.time()), "written in quiet hours", row)
        self._expect(not self._is_closed(now), "written after the recovery", row)
        for start, end in self._events:
            if start - self._precool <= now.replace(tzinfo=None) < end:
                self.served[row].add(start)
                for days, most in ((7, agreed.events_per_week), (30, agreed.events_per_month)):
                    count = sum(start - other < timedelta(days) for other in self.served[row])
                    self._expect(count <= most, f"too many events in {days} days", row)
        if self._plant.hardware.relay[row]:
            return
        self._our_values_c[row].add(round(setting_c, 2))
        low_c, high_c = agreed.never_below - _TOLERANCE_C, agreed.never_above + _TOLERANCE_C
        self._expect(low_c <= setting_c <= high_c, "past the ceiling or the floor", row)
        sign = -1 if self._plant.hardware.heating[row] else 1
        sheds_c = [sign * (setting_c - chosen_c) for chosen_c in self._lately_chosen_c(row)]
        low_c, high_c = -agreed.max_precool - _TOLERANCE_C, agreed.max_offset + _TOLERANCE_C
        is_within = any(low_c <= shed_c <= high_c for shed_c in sheds_c)
        self._expect(is_within or not self._is_known(row, setting_c), "too far", row)

    def _is_known(self, row, written_c=None):
        if not (odd := self._plant.odd.devices.get(row)):
            why = self._unseen_dials and self._unseen_dials.get(row)
        elif written_c is None:
            why = odd.blindness()
        else:
            why = odd.blind_spots.explain_write(written_c, self._homes[row].max_offset)
        if why:
            self.mistaken[why].add((int(row), self._now().date()))
        return not why

    def _lately_chosen_c(self, row):
        since_s, earlier = self._plant.now_s - _UNHEARD_S, self._chosen_until_s[row].items()
        return [self._chosen_c[row], *(value for value, until_s in earlier if until_s >= since_s)]

    def _is_closed(self, now):
        if self._plant.now_s < self.only_events_from_s:
            return False
        clock = now.replace(tzinfo=None)
        return not any(
            start - self._precool <= clock < end + self._recovery for start, end in self._events
        )

    def _now(self):
        return datetime.fromtimestamp(self._epoch_s + self._plant.now_s, self._zone)

    def _expect(self, holds, breach, row):
        if not holds and (breach, row) not in self.breaches:
            print(f"Home {row}, {breach}, after:", *self._excerpt(row), sep="\n  ")
        if not holds:
            self.breaches[breach, int(row)].append(f"{self._now():%m-%d %H:%M}")

    def _excerpt(self, row):
        """What happened around the resident's last choice, and just now."""
        lines = [f"{at:%m-%d %H:%M} {what} {c:.1f}" for at, what, c in self._diaries[row]]
        choice = max((n for n, line in enumerate(lines) if "chosen" in line), default=0)
        return [line for n, line in enumerate(lines) if abs(n - choice) < 8 or len(lines) - n < 8]

    def found(self):
        """For each kind of breach and home: when it was first and last seen, and how often."""
        return {key: (times[0], times[-1], len(times)) for key, times in self.breaches.items()}
