"""The policy solver's problems: the paper's, and twelve from dry runs of the service."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from captured import situation_of

from estimator.markov.abstraction import LoadModel
from estimator.markov.finite_volume import volume_model
from planner.convex.problem import Problem
from planner.convex.strategy import problem_of

_CONVEX = {"strategy": "convex-policy"}
_EVENT = [{"start": "2026-07-15T14:40", "duration": "2h", "shed_kw": 50}]
_SHED = {"events": _EVENT, "simulation": {"devices": 200}, "control": _CONVEX}
_SIGNAL = {"reference": {"capacity": "100%"}, "control": _CONVEX}

# The example, the seconds since its warm-up, the changes to it, and the horizons in minutes.
_RUNS: dict[str, tuple[str, float, dict[str, Any], tuple[int, ...]]] = {
    "paper-convex": ("paper-convex.toml", 20, {}, (60, 240, 360)),
    "paper-convex, later": ("paper-convex.toml", 1200, {}, (120,)),
    "regulation": ("regulation.toml", 300, _SIGNAL, (30,)),
    "regulation, 3 clusters": ("regulation.toml", 200, _SIGNAL | {"model": {"clusters": 3}}, (30,)),
    "regulation, heating": (
        "regulation.toml",
        100,
        _SIGNAL | {"weather": {"outdoor_c": 5}, "simulation": {"load": "heating"}},
        (30,),
    ),
    "before a shed": ("event.toml", 900, _SHED, (60, 360)),
    "in a shed, 2 clusters": ("event.toml", 2400, _SHED | {"model": {"clusters": 2}}, (180,)),
    "street": (
        "event.toml",
        1800,
        _SHED
        | {
            "simulation": {
                "plant": "street",
                "devices": 200,
                "sun": 0,
                "programmes": 0,
                "overrides": 0,
            }
        },
        (120, 360),
    ),
}


def paper_case(steps: int, first: int = 0) -> Problem:
    """144 states, with weather that warms and a request that is partly infeasible."""
    minutes = first + np.arange(steps, dtype=float)
    load = LoadModel(11.0, 27.5, 7200.0, 0.003 * 60**0.5, 60.0)
    model = volume_model(load, 1.0, 1.5 * np.sin(np.pi * minutes / 720), 60.0, (300.0, 300.0))
    start = np.zeros(model.shape)
    start[0, 0, 1:-1], start[1, 0, 1:-1] = 0.06, 0.04
    waves = 0.2 * np.sin(2 * np.pi * minutes / 150) + 0.12 * np.sin(2 * np.pi * minutes / 37)
    return Problem([model], [start], 0.42 + waves)


def service_cases(quick: bool) -> Iterator[tuple[str, Problem]]:
    """The quick ones are the shortest, on which a fast solver gains least."""
    for name, (example, after_s, changes, horizons) in _RUNS.items():
        if not quick or horizons == (30,):
            situation, settings = situation_of(example, after_s, **changes)
            for minutes in horizons:
                with_horizon = replace(settings, horizon_s=60.0 * minutes)
                yield f"{name}, {minutes} min", problem_of(situation, with_horizon)[0]
