"""Before an experiment: how long it will take, and what will not be allowed."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.config.keys.degrees import shown_difference
from controller.config.site import Site
from controller.experiments.plan import Kind, Plan
from controller.experiments.setups import Setup, unit_names
from controller.experiments.waves import tones
from controller.fleet.agreement import Agreement
from controller.fleet.limits import DeviceLimits
from controller.fleet.roster import Roster, build_roster
from device_drivers.endpoint import grid_of
from device_drivers.types import Bools, Floats

_MOST_NAMED = 6
_BASELINE_LEARNED_S = 1200.0


@dataclass(frozen=True)
class Foresight:
    """The times are from the start of the warm-up to the end of the last trial. They differ where
    rests last until the rooms have settled."""

    least_s: float
    most_s: float
    cautions: list[str]


def longest_lock_s(site: Site) -> float:
    limits = _limits(site)
    return float(np.max([limits.min_on_s, limits.min_off_s]))


def lead_in_s(site: Site, plan: Plan, warmup_s: float, is_disturbed: bool) -> tuple[float, float]:
    """The least and the most time before the first trial. After a cut, rooms need their rest."""
    least_s, most_s = plan.rest_s(None, longest_lock_s(site)) if is_disturbed else (0.0, 0.0)
    return max(least_s, warmup_s), max(most_s, warmup_s)


def foresee(
    site: Site,
    plan: Plan,
    setups: Sequence[Setup],
    numbers: Sequence[int],
    before_s: tuple[float, float],
) -> Foresight:
    """Of the trials with these `numbers` in the plan's order. `before_s` is their lead-in."""
    order, lock_s = plan.order(), longest_lock_s(site)
    coming = [setups[order[number - 1][0]] for number in numbers]
    rests_s = [plan.rest_s(setup.trial, lock_s) for setup in coming[:-1]]
    shortest_s = [least_s for least_s, _ in rests_s]
    trials_s = sum(setup.trial.length_s for setup in coming)
    least_s, most_s = (trials_s + np.sum([before_s, *rests_s], axis=0)).tolist()
    bench = _Bench(site)
    cautions = [
        f"Trial {setup.trial.name!r}: {caution}."
        for setup in setups
        for caution in bench.cautions(setup)
    ]
    if shortest_s and min(shortest_s) < lock_s:
        cautions.append(
            f"A rest of {min(shortest_s):g} s is shorter than the compressors' lock of "
            f"{lock_s:g} s, so a trial may begin with units still locked by the one before."
        )
    if before_s[0] < _BASELINE_LEARNED_S and any(not setup.trial.is_open_loop for setup in setups):
        cautions.append(
            'Targets are set from a baseline that takes time to learn. Set warmup = "20m".'
        )
    cautions += bench.over_budget(coming, [*shortest_s, 0.0])
    cautions += bench.of_the_site(most_s)
    return Foresight(least_s, most_s, cautions)


def _limits(site: Site) -> DeviceLimits:
    config = site.config
    limits = DeviceLimits.of(config.limits, config.devices, config.simulation.devices)
    return limits.within(
        [wired.endpoint.profile.traits for wired in site.wiring.devices], config.devices
    )


class _Bench:
    """The site as its file describes it. The simulated devices are taken for plain thermostats."""

    def __init__(self, site: Site) -> None:
        self._site, self._names, self._limits = site, unit_names(site), _limits(site)
        self._listed: Roster = build_roster(site, None, drive_real=True)
        plates, self._extra = self._listed.plates, site.config.simulation.devices
        self._relay = self._padded(plates.relay, 0) > 0
        self._inverter = self._padded(plates.inverter, 0) > 0
        self._hysteresis_c = self._padded(plates.hysteresis_c, 0.5)
        steps_c = [
            grid_of(e.profile.setpoint, e.profile.unit, e.unit or e.profile.unit, e.step)["step_c"]
            for e in (wired.endpoint for wired in site.wiring.devices)
        ]
        self._step_c = self._padded(np.array(steps_c), site.config.simulation.setpoint_step or 0.5)

    def _padded(self, listed: Floats | Bools, simulated: float) -> Floats:
        return np.concatenate([listed, np.full(self._extra, simulated)]).astype(float)

    def cautions(self, setup: Setup) -> Iterator[str]:
        for rows, caution in self._limits_on(setup):
            if rows.any():
                yield caution.format(self._named(rows))
        trial, rated_kw = setup.trial, float(self._listed.plates.rated_kw.sum())
        asked = setup.reference.capacity_kw if setup.reference else trial.shed_kw
        if isinstance(asked, float) and asked > rated_kw and not self._extra:
            yield f"{asked:g} kW is more than all units' ratings together, {rated_kw:g} kW"

    def _limits_on(self, setup: Setup) -> Iterator[tuple[Bools, str]]:
        """Each caution has a place for the names of its devices."""
        trial, limits, relay = setup.trial, self._limits, self._relay
        lock_s = np.maximum(limits.min_on_s, limits.min_off_s)
        only_sheds = "{} can only shed: a relay cannot start a unit, so "
        if trial.kind is Kind.UNITS:
            named = setup.on | setup.off
            yield setup.on & relay, only_sheds + "`on` sends it nothing"
            yield setup.off & self._inverter & ~relay, "an inverter is slowed, not stopped: {}"
            wait_s = np.where(setup.off, limits.min_on_s, limits.min_off_s)
            longest_s = float(wait_s[named].max())
            waits = f"a lock may put the switch off for up to {longest_s:g} s, and comfort_band "
            yield named & (wait_s > 0) & ~(setup.on & relay), waits + "may end it early: {}"
            starts = "a relay cuts only a running unit, so an idle one may start and run for min_on"
            yield setup.off & relay, starts + ": {}"
            stay_s = np.where(setup.off, limits.min_off_s, limits.min_on_s)
            yield named & (trial.duration < stay_s), "the lock outlasts the trial for {}"
        elif (size_c := trial.offset_size_c) is not None:
            yield from self._limits_on_offset(size_c, is_wave=trial.wave is not None)
        elif (trial.step_kw or 0) > 0:
            yield relay, only_sheds + "it takes no part in a step up"
        elif setup.reference and trial.step_kw is None and setup.strategy_name != "none":
            yield relay, only_sheds + "it adds power only by ending an interruption"
        if trial.wave:
            half_s = trial.binary.hold if trial.binary else min(tones(trial))[0] / 2
            yield lock_s > half_s, f"swings of {half_s:g} s are quicker than the locks of {{}}"

    def _limits_on_offset(self, size_c: float, is_wave: bool) -> Iterator[tuple[Bools, str]]:
        limits, relay = self._limits, self._relay
        if not size_c:
            return
        shown, goes_down = shown_difference(abs(size_c), self._site.config.site.unit), size_c < 0
        if goes_down or is_wave:
            yield relay, "{} can only shed: a relay has no set-point to move toward more power"
            beyond = ~relay & (abs(size_c) > limits.max_precool_c + 1e-6)
            yield beyond, f"{shown} is beyond max_precool or max_offset for {{}}"
        else:
            yield (
                ~relay & (size_c > limits.max_offset_c + 1e-6),
                (f"{shown} is beyond max_offset for {{}}"),
            )
        leaves_band = abs(size_c) + self._hysteresis_c > limits.comfort_band_c + 1e-6
        yield leaves_band, f"comfort_band will end an offset of {shown} early for {{}}"
        if not is_wave:
            is_lost = ~relay & (abs(size_c) < self._step_c / 2 - 1e-6)
            yield is_lost, f"{shown} is under half of a set-point's step for {{}}"

    def over_budget(self, coming: Sequence[Setup], rests_s: Sequence[float]) -> Iterator[str]:
        """Counts the least that the trials need. A strategy's writes cannot be foreseen."""
        lengths_s = [
            setup.trial.length_s + rest_s for setup, rest_s in zip(coming, rests_s, strict=True)
        ]
        starts_s = np.cumsum([0.0, *lengths_s[:-1]])
        for key, span_s in (("writes_per_hour", 3600.0), ("writes_per_day", 86400.0)):
            # Simulated devices share their limits, so the first of them speaks for the others.
            count = self._listed.size + min(self._extra, _MOST_NAMED + 1)
            writes = np.array([self._least_writes(setup, span_s)[:count] for setup in coming])
            ends = np.searchsorted(starts_s, starts_s + span_s)
            most = np.max([writes[first:end].sum(axis=0) for first, end in enumerate(ends)], axis=0)
            if (over := most > getattr(self._limits, key)[:count]).any():
                yield (
                    f"The plan needs {most[over].max():.0f} writes or more where {key} allows "
                    f"{getattr(self._limits, key)[:count][over].min():g}, for "
                    f"{self._named(over)}. The guard will drop the rest."
                )

    def _least_writes(self, setup: Setup, span_s: float) -> Floats:
        trial = setup.trial
        if trial.kind is Kind.UNITS:
            return np.where(setup.off | (setup.on & ~self._relay), 2.0, 0.0)
        if not trial.offset_size_c:
            return np.zeros(self._relay.size)
        writes = 2.0
        if trial.binary:
            writes = trial.duration / trial.binary.hold / 2
        elif trial.sweep:
            writes = sum(
                4 * (end_s - start_s) / period_s for period_s, start_s, end_s in tones(trial)
            )
        return np.full(
            self._relay.size, math.ceil(writes * min(span_s / trial.duration, 1.0)), float
        )

    def of_the_site(self, most_s: float) -> Iterator[str]:
        config, listed = self._site.config, self._listed
        if config.events or config.prices or config.openadr or config.schedule.peak_kw:
            yield "The site's events, prices and schedule are not followed during an experiment."
        if listed.size and (quiet := self._quiet_within(most_s)).any():
            yield f"Begun now, it runs into the quiet_hours of {self._named(quiet)}."
        if config.control.control_group:
            yield "The site's control group is never shifted."

    def _quiet_within(self, span_s: float) -> Bools:
        return Agreement(self._listed, self._site.zone).quiet_in_s(time.time()) < span_s

    def _named(self, rows: Bools) -> str:
        names = [self._names[row] for row in np.flatnonzero(rows)[:_MOST_NAMED]]
        return ", ".join(names) + (" and others" if rows.sum() > _MOST_NAMED else "")
