"""The cycle of 10,000 devices in 1,000 groups, against the same fleet without groups."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import interleaved, main

from controller.config.site import load_site
from controller.cycle.requests import Stop
from controller.cycle.status import Status
from controller.service import runner
from db import schema
from db.log.queries import numbers

_HOMES_ON_A_POLE, _POLES_ON_A_FEEDER, _WARMUP_S = 10, 50, 400
_POLE_LIMIT_KW = 14
"""A little above what ten homes draw, so that regulation keeps running into it."""


def _groups(devices: int) -> str:
    """Every other pole has a meter."""
    poles = devices // _HOMES_ON_A_POLE
    feeders = [
        f"groups.feeder-{n}.limit_kw = {_POLE_LIMIT_KW * _POLES_ON_A_FEEDER}\n"
        for n in range(poles // _POLES_ON_A_FEEDER)
    ]
    return "".join(feeders) + "".join(
        f"[groups.pole-{n}]\nsimulated = {_HOMES_ON_A_POLE}\nlimit_kw = {_POLE_LIMIT_KW}\n"
        f'parent = "feeder-{n // _POLES_ON_A_FEEDER}"\n'
        + ('meter = "simulated"\n' if n % 2 else "")
        for n in range(poles)
    )


def _cycle_ms(devices: int, seconds: float, groups: str, held: list[float]) -> float:
    """The median while regulating. The share of homes that a limit holds is added to `held`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "site.toml").write_text(
            f'reference = {{ synthetic = true, capacity = "30%" }}\ncontrol.warmup = {_WARMUP_S}\n'
            f"simulation.devices = {devices}\n{groups}"
        )
        with runner.dry_service(load_site(Path(folder, "site.toml")), silent=True) as service:
            context = service.context

            def watch(status: Status) -> None:
                if status.time_s > _WARMUP_S:
                    held.append(float(status.held.mean()))
                if status.time_s >= _WARMUP_S + seconds:
                    context.mailbox.ask(Stop.WITHOUT_RESTORING)

            runner.drive(service, 2 * (_WARMUP_S + seconds), [watch])
            tracking = schema.cycles.c.state == "tracking"
            logged = numbers(
                context.engine, schema.cycles, context.run.id, ["elapsed_ms"], tracking
            )
    return float(np.median(logged["elapsed_ms"]))


def benchmark(quick: bool) -> dict[str, Any]:
    """`cost` is the cycle's time with groups over its time without."""
    devices, seconds, held = (1000, 120.0, list[float]()) if quick else (10_000, 600.0, [])
    sides = (
        partial(_cycle_ms, devices, seconds, "", []),
        partial(_cycle_ms, devices, seconds, _groups(devices), held),
    )
    plain_ms, grouped_ms = interleaved(1 if quick else 2, *sides)
    times = {"plain_ms": plain_ms, "grouped_ms": grouped_ms}
    return times | {"cost": grouped_ms / plain_ms, "held_share": float(np.mean(held))}


if __name__ == "__main__":
    main(benchmark)
