"""Hold a plan against its site, and load all that each trial needs before anything is opened."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.config.feeds.series import Feeds, Playback
from controller.config.keys.feeds import Reference
from controller.config.site import Site, changed, with_strategy
from controller.errors import InputError
from controller.experiments.plan import EVERY_UNIT, Kind, Trial
from controller.experiments.plan_file import PlanFile
from controller.experiments.waves import wave_of
from device_drivers.schema import nearest
from device_drivers.types import Bools

_LEAST_CYCLES, _LEAST_CYCLES_PER_WAVE = 2, 4


@dataclass(frozen=True)
class Setup:
    """`site` has the trial's strategy. `playback` begins at second 0: it is the `reference`, or
    else the course of the offset, from -1 to 1. `on` and `off` have a flag for each device."""

    trial: Trial
    site: Site
    reference: Reference | None
    playback: Playback | None
    on: Bools
    off: Bools

    @property
    def strategy_name(self) -> str:
        return (
            str(self.trial.kind) if self.trial.is_open_loop else self.site.config.control.strategy
        )


def unit_names(site: Site) -> list[str]:
    simulated = (f"simulated-{i + 1}" for i in range(site.config.simulation.devices))
    return [*(device.name for device in site.config.devices), *simulated]


def set_up(site: Site, file: PlanFile, *, dry: bool) -> list[Setup]:
    """Raises InputError, with the plan's line."""
    names = [trial.name for trial in file.plan.trials]
    for index, name in enumerate(names):
        if name in names[:index]:
            cause = f"another trial is named {name!r}. Rename one, or use repeats."
            raise file.fault(("trials", index, "name"), cause)
    return [_setup(site, file, index, dry) for index in range(len(names))]


def _setup(site: Site, file: PlanFile, index: int, dry: bool) -> Setup:
    trial, period_s = file.plan.trials[index], site.config.control.period
    _check_pace(file, index, period_s)
    on, off = (_named_units(site, file, index, key) for key in ("on", "off"))
    if (on & off).any():
        both = unit_names(site)[int(np.argmax(on & off))]
        raise file.fault(("trials", index, "off"), f"{both!r} is also under on; leave one out.")
    if not trial.is_open_loop:
        site = _with_trial_strategy(site, file, index)
    reference, playback = None, None
    if trial.kind is Kind.STRATEGY:
        reference, playback = _signal(site, file, index, dry)
    elif trial.kind not in (Kind.UNITS, Kind.EVENT):
        playback = Playback(wave_of(trial, file.plan.seed, period_s), 0.0, np.inf)
        if size_kw := (trial.wave.kw if trial.wave else trial.step_kw):
            reference = Reference(synthetic=True, capacity_kw=abs(size_kw))
    return Setup(trial, site, reference, playback, on, off)


def _check_pace(file: PlanFile, index: int, period_s: float) -> None:
    trial = file.plan.trials[index]
    spans = [("duration", trial.duration, _LEAST_CYCLES)]
    if trial.sweep:
        spans.append(("sweep", min(trial.sweep.periods), _LEAST_CYCLES_PER_WAVE))
    if trial.binary:
        spans.append(("binary", trial.binary.hold, 1))
    for key, span_s, cycles in spans:
        if span_s < cycles * period_s:
            cause = (
                f"{span_s:g} s is too short for the site's period of {period_s:g} s. Give at least "
                f'{cycles * period_s:g} s; a plain number is seconds, and minutes are like "10m".'
            )
            raise file.fault(("trials", index, key), cause)


def _named_units(site: Site, file: PlanFile, index: int, key: str) -> Bools:
    """`all` is the site's listed devices, or the simulated ones if it lists none."""
    names = unit_names(site)
    chosen = np.zeros(len(names), dtype=bool)
    for name in getattr(file.plan.trials[index], key):
        if name in names:
            chosen[names.index(name)] = True
        elif name.lower() == EVERY_UNIT:
            chosen[: len(site.config.devices) or None] = True
        else:
            cause = f"{site.path} has no device named {name!r}. {nearest(name, names)}"
            raise file.fault(("trials", index, key), cause)
    return chosen


def _with_trial_strategy(site: Site, file: PlanFile, index: int) -> Site:
    name, key = file.plan.trials[index].strategy, ("trials", index, "strategy")
    if name is None and site.config.control.strategy == "none":
        raise file.fault(key, 'the site has none, so name one, such as "priority-stack".')
    try:
        return with_strategy(site, name, file.path.parent)
    except InputError as error:
        raise file.fault(key, str(error)) from None


def _signal(
    site: Site, file: PlanFile, index: int, dry: bool
) -> tuple[Reference | None, Playback | None]:
    """Every repeat plays the same stretch. A live signal has no playback."""
    trial, key = file.plan.trials[index], ("trials", index, "signal")
    reference = trial.signal or site.config.reference
    if reference is None and trial.strategy == "none":
        return None, None
    if reference is None:
        cause = (
            "the strategy has nothing to follow. Give the site a [reference], or the trial a "
            'signal = { file = "regd.csv", step = "2s", capacity = "20%" }.'
        )
        raise file.fault(key, cause)
    reference = reference.model_copy(update={"replay": True})
    alone = changed(site, reference=reference, weather=None, prices=None, control={"warmup": 0.0})
    folder_of: Path = file.path if trial.signal else site.path
    try:
        playback = Feeds(replace(alone, path=folder_of), time.time(), dry=dry).playback
    except InputError as error:
        raise file.fault(key, str(error)) from None
    if playback and playback.end_s < trial.duration - site.config.control.period:
        cause = f"{reference.file} lasts only {playback.end_s:g} s. Shorten the trial."
        raise file.fault(("trials", index, "duration"), cause)
    return reference, playback
