"""All that is needed to read an experiment's log, and to repeat it."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from controller.config.feeds.series import scenario_epoch_s
from controller.config.keys.degrees import shown_difference
from controller.config.site import Site
from controller.experiments.conductor import trial_seed
from controller.experiments.plan import Kind
from controller.experiments.plan_file import PlanFile
from controller.experiments.setups import Setup
from controller.experiments.waves import tones
from device_drivers.endpoint import Unit

_LIBRARIES = ("numpy", "scipy", "numba")


def fingerprint(file: PlanFile, *, dry: bool) -> str:
    """An experiment is carried on only under the same one. Comments and layout do not count."""
    return hashlib.sha256(json.dumps([file.plan.model_dump(mode="json"), dry]).encode()).hexdigest()


def record_of(
    site: Site, file: PlanFile, setups: Sequence[Setup], *, dry: bool, speed: float
) -> dict[str, Any]:
    plan = file.plan
    order = [
        {"trial": plan.trials[index].name, "repeat": repeat, "seed": trial_seed(plan, number)}
        for number, (index, repeat) in enumerate(plan.order(), 1)
    ]
    return {
        "version": version("thermofleet"),
        "libraries": {name: version(name) for name in _LIBRARIES},
        "fingerprint": fingerprint(file, dry=dry),
        "dry_run": dry,
        "speed": None if dry else speed,
        "seeds": {"plan": plan.seed, "simulation": site.config.simulation.seed},
        "plan_text": file.text,
        "config": _config_as_written(site, dry),
        "files": list(_files(site, file)),
        "trials": {setup.trial.name: _described(setup, site.config.site.unit) for setup in setups},
        "order": order,
    }


def _config_as_written(site: Site, dry: bool) -> dict[str, Any]:
    """Without secrets, and without defaults: a rating that is left out is not one that is given."""
    config, safe = site.config, site.without_secrets()
    written = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for key in ("database", "devices_file", "ratings_file"):
        written.get("site", {}).pop(key, None)
    for name, link in written.get("links", {}).items():
        link["url"] = safe["links"][name]["url"]
    for name in ("weather", "prices"):
        if "url" in written.get(name, {}):
            written[name]["url"] = safe[name]["url"]
    for name in ("notify", "openadr"):  # An experiment uses neither.
        written.pop(name, None)
    simulation = written.setdefault("simulation", {})
    simulation["seed"] = config.simulation.seed
    if dry:
        simulation["start"] = datetime.fromtimestamp(scenario_epoch_s(site), UTC).isoformat()
    return written


def _files(site: Site, file: PlanFile) -> Iterator[dict[str, str]]:
    """Those that the site and the plan name, with where they were and their checksums."""
    config, trials = site.config, file.plan.trials
    of_site = [feed.file for feed in (config.reference, config.weather, config.prices) if feed]
    of_site += [config.simulation.models, config.simulation.file]
    of_site += [_code_file(config.control.strategy), _code_file(config.simulation.plant)]
    of_site += [meter.profile for meter in config.meters]
    for device in config.devices:
        of_site += [device.profile, device.sensor_profile, device.plug_profile, device.fit]
        of_site.append(device.humidity_profile)
    of_plan = [trial.signal.file for trial in trials if trial.signal]
    of_plan += [_code_file(trial.strategy) for trial in trials if trial.strategy]
    paths: dict[str, Path] = {name: site.file(name) for name in filter(None, of_site)}
    for name in filter(None, of_plan):
        beside_plan = file.path.parent / name
        paths[name] = beside_plan if beside_plan.is_file() else site.file(name)
    for name, path in paths.items():
        if path.is_file():
            with path.open("rb") as opened:
                sha256 = hashlib.file_digest(opened, "sha256").hexdigest()
            yield {"name": name, "path": str(path.resolve()), "sha256": sha256}


def _code_file(name: str) -> str:
    return name.rpartition(":")[0]


def _described(setup: Setup, unit: Unit) -> dict[str, Any]:
    """Trials with the same `task` were given the same thing to follow, and can be compared."""
    trial = setup.trial
    keys = trial.model_dump(mode="json", exclude={"name", "rest", "signal", "strategy"})
    task = {key: keys[key] for key in ("duration", "step_kw", "sweep", "binary", "shed_kw")}
    task["signal"] = setup.reference.model_dump(mode="json") if setup.reference else None
    has_task = not trial.is_open_loop and (setup.reference or trial.shed_kw)
    return keys | {
        "kind": str(trial.kind),
        "strategy": None if trial.is_open_loop else setup.strategy_name,
        "asked": _asked(setup, unit),
        "devices": (setup.on | setup.off).nonzero()[0].tolist(),
        "tones": tones(trial),
        "task": json.dumps(task) if has_task else None,
    }


def _asked(setup: Setup, unit: Unit) -> str:
    trial, reference = setup.trial, setup.reference
    size = f"{trial.wave.kw:g} kW" if trial.wave and trial.wave.kw else ""
    size = size or shown_difference(trial.offset_size_c or 0.0, unit)
    match trial.kind:
        case Kind.OFFSET:
            return f"an offset of {size}"
        case Kind.UNITS:
            named = {"off": trial.off, "on": trial.on}
            return "; ".join(
                f"{', '.join(names)} {state}" for state, names in named.items() if names
            )
        case Kind.STEP:
            return f"a step of {trial.step_kw:+g} kW"
        case Kind.SWEEP:
            return f"sines of ±{size}"
        case Kind.BINARY:
            return f"a binary sequence of ±{size}"
        case Kind.EVENT:
            return "the most" if trial.shed_kw == "most" else f"a shed of {trial.shed_kw:g} kW"
    if reference is None:
        return "nothing"
    signal = reference.file or (
        "a synthetic signal" if reference.synthetic else "the grid's signal"
    )
    return f"{setup.strategy_name} on {signal}"
