"""What the API shows of the groups."""

from typing import Any

from controller.cycle.status import Context
from controller.reporting.figures import plain

_POWERS = ("load_kw", "quarter_hour_kw", "limit_kw", "fleet_kw", "baseline_kw", "other_kw")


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
