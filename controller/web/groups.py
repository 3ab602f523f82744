"""What the API shows of the groups."""

from typing import Any

import numpy as np

from controller.cycle.status import Context
from controller.reporting.figures import plain
from controller.scheduling.scheduler import Scheduler
from controller.web.history import plain_list
from db.log.group_loads import group_rows
from db.log.runs import list_runs

_POWERS = ("load_kw", "quarter_hour_kw", "limit_kw", "fleet_kw", "baseline_kw", "other_kw")
_HISTORY = ("time_ms", "load_kw", "fleet_kw", "baseline_kw")


def group_views(context: Context) -> list[dict[str, Any]]:
    """Before the first cycle, only what the config says."""
    groups, status = context.roster.groups, context.mailbox.status
    views: list[dict[str, Any]] = [
        {"name": name, "parent": group.parent, "devices": int(groups.sizes[place])}
        for place, (name, group) in enumerate(context.site.config.groups.items())
    ]
    if status:
        loads, held = status.groups, groups.sums(status.held)
        for place, view in enumerate(views):
            view |= {name: plain(getattr(loads, name)[place], 2) for name in _POWERS}
            view |= {"metered": bool(loads.is_metered[place]), "held": int(held[place])}
    return views


def group_view(context: Context, scheduler: Scheduler, name: str, hours: float) -> dict[str, Any]:
    """Its history is in means of five minutes, across restarts."""
    now_ms, capacity = round(1000 * context.utc_s()), scheduler.capacity_of(name)
    span_ms = now_ms - round(3_600_000 * hours), now_ms
    runs = [run for run in list_runs(context.engine, context.site.name) if run.speed]
    parts = [
        group_rows(context.engine, run_id, name, *span_ms)
        for run_id in sorted({context.run.id, *(run.id for run in runs)})
    ]
    history = {key: plain_list(np.concatenate([part[key] for part in parts])) for key in _HISTORY}
    view = group_views(context)[context.roster.groups.places[name]]
    return view | {"capacity": capacity and vars(capacity), "history": history}
