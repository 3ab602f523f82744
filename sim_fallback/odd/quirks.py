"""What is odd about one device, and how that is drawn.

- `mode_memory`: Keeps a set-point for each mode, and shows it again with that mode. Its profile
  needs: `remembers`; modes `cool` and `heat`.
- `save_restore`: About four times a day, an open window or a boost shows another set-point for 3
  minutes to 2 hours. Then the saved one returns, whatever was written meanwhile. Half of these
  devices show `away` for that time, if their profile can. Its profile needs: `remembers`.
- `late_flash`: Saves its set-point only every 5 to 30 minutes. About twice a day, a power cut
  brings the saved one back. Its profile needs: `remembers`.
- `echo`: Its bridge echoes each write at once, whether or not it arrives. The bridge serves its
  cache, also after an outage, until the device reports (every 2 to 7 minutes) or is asked. Half of
  these devices also report a local change at once. Its profile needs: `echoes`.
- `hold`: Runs a weekly programme, which a write or the dial ends until it is resumed. Its profile
  needs: a programme setting.
- `override`: Runs a weekly programme, which a write or the dial overrides until its next step. Its
  profile needs: a programme setting.
- `write_starts`: A set-point write switches it on. Its profile needs: `write_starts`; a switch or
  the mode `off`.
- `limits`: Clamps to a floor or a ceiling within 0.5 °C of its first set-point. If the profile has
  `out_of_range_becomes`, a write beyond the limit becomes that.
- `whole_degrees`: Rounds to whole °C. Its profile needs: a step below 1 °C, in °C.
- `dead_band`: Pushes a second set-point away to keep 1 to 3 °C between them, and leaves it there.
  Its profile needs: a set-point setting.

A device that can have none of the wanted traits stays plain. Devices with the same traits differ in
finer points, each of which half of them have:

- A feature outlasts the dial, a change of mode and a power cut. Programme steps are missed
  meanwhile.
- After a power cut, the programme waits for its next step.
- The device reports after each write.

Behind an echoing bridge, one write in fifty arrives 20 to 200 s late, and may be overtaken.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from sim_fallback.options import ODD_TRAITS, Abilities, OddTrait

DAY_S = 86400.0
WEEK_S = 7 * DAY_S
LATE_SHARE = 0.02

_TRAIT_CHANCE = 0.4
_WORKDAY = ((6.5, 0), (8.5, 1), (17.0, 0), (22.5, 2))
_DAY_OFF = ((8.0, 0), (23.0, 2))
"""The hour of each step, and whether it is to the level for at home (0), out (1) or asleep (2)."""


@dataclass(frozen=True)
class Quirks:
    """The numbers count only where `traits` has the trait that they belong to.

    `steps` is the programme: seconds into the week, in order, and the set-point from then on.
    `other_gap_c` is how far the second set-point starts from the controlled one, and
    `other_mode_gap_c` how far the other mode's does. A `stubborn_feature` outlasts the dial, the
    mode and a power cut; the programme's steps are missed meanwhile, and flash takes its value.
    After a power cut, a device that `restarts_programme` goes to the step that is due.
    `late_share` of the writes are held up on their way, and may be overtaken.
    """

    traits: frozenset[OddTrait]
    shows_away: bool = False
    report_every_s: float = 300.0
    reports_changes: bool = True
    flash_every_s: float = 600.0
    steps: tuple[tuple[float, float], ...] = ()
    floor_c: float = -math.inf
    ceiling_c: float = math.inf
    out_of_range_c: float | None = None
    other_gap_c: float = 3.0
    dead_band_c: float = 3.0
    other_mode_gap_c: float = 3.0
    stubborn_feature: bool = False
    restarts_programme: bool = True
    reports_writes: bool = False
    late_share: float = 0.0

    def next_step(self, now_s: float) -> tuple[float, float]:
        """When the programme next steps, and to what."""
        in_s, value_c = min(((at_s - now_s) % WEEK_S or WEEK_S, c) for at_s, c in self.steps)
        return now_s + in_s, value_c


def draw_quirks(
    rng: np.random.Generator,
    wanted: Collection[OddTrait],
    abilities: Abilities,
    setpoint_c: float,
    heating: bool,
) -> Quirks | None:
    """A mix of at least one trait, or None if the device can have none of those `wanted`."""
    possible = [trait for trait in ODD_TRAITS if trait in wanted and trait in abilities.traits]
    if not possible:
        return None
    traits = {trait for trait in possible if rng.random() < _TRAIT_CHANCE}
    traits = traits or {possible[rng.integers(len(possible))]}
    if traits >= {"hold", "override"}:
        traits.remove("hold" if rng.random() < 0.5 else "override")
    dead_band_c = float(rng.integers(1, 4))
    quirks = Quirks(
        frozenset(traits),
        shows_away=bool(rng.random() < 0.5) and abilities.shows_away and "save_restore" in traits,
        report_every_s=rng.uniform(120.0, 420.0),
        reports_changes=bool(rng.random() < 0.5),
        flash_every_s=rng.uniform(300.0, 1800.0),
        steps=_draw_week(rng, setpoint_c, heating) if traits & {"hold", "override"} else (),
        out_of_range_c=abilities.out_of_range_c,
        other_gap_c=dead_band_c + 0.5 * int(rng.integers(2)),
        dead_band_c=dead_band_c,
    )
    # A limit further away than a controller shifts would never show.
    margin_c = 0.5 * int(rng.integers(2))
    if rng.random() < 0.5:
        return replace(quirks, floor_c=setpoint_c - margin_c)
    return replace(quirks, ceiling_c=setpoint_c + margin_c)


def draw_habits(rng: np.random.Generator, quirks: Quirks) -> Quirks:
    """The finer points in which devices with the same traits differ."""
    return replace(
        quirks,
        other_mode_gap_c=float(rng.integers(2, 4)),
        stubborn_feature=bool(rng.random() < 0.5),
        restarts_programme=bool(rng.random() < 0.5),
        reports_writes=bool(rng.random() < 0.5),
        late_share=LATE_SHARE if "echo" in quirks.traits else 0.0,
    )


def _draw_week(
    rng: np.random.Generator, setpoint_c: float, heating: bool
) -> tuple[tuple[float, float], ...]:
    """Five workdays and two days off, begun anywhere, with `setpoint_c` in force at time 0."""
    setbacks_c = (-1.0 if heating else 1.0) * np.array([0, rng.integers(2, 4), rng.integers(1, 3)])
    begin_s = rng.uniform(0.0, WEEK_S)
    steps = sorted(
        ((day * DAY_S + hour * 3600 - begin_s) % WEEK_S, float(setbacks_c[level]))
        for day in range(7)
        for hour, level in (_WORKDAY if day < 5 else _DAY_OFF)
    )
    return tuple((at_s, setpoint_c + setback_c - steps[-1][1]) for at_s, setback_c in steps)
