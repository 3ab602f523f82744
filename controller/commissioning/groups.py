"""What `check` says of the groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controller.config.keys.schema import Config
from controller.fleet.groups import Groups
from controller.reporting.figures import plain

Found = Sequence[Mapping[str, Any]]


def check_groups(
    config: Config, meters: Found, devices: Found
) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each group, and cautions. `meters` and `devices` are as `check` has read them."""
    groups = Groups.of(config, len(config.memberships))
    each_kw = np.pad([_drawn_kw(device) for device in devices], (0, config.simulation.devices))
    other_kw = groups.other_kw(np.full(groups.count, np.nan))
    estimated_kw = groups.sums(each_kw) + other_kw
    read_kw = {
        meter["name"]: meter["power_kw"] for meter in meters if meter["power_kw"] is not None
    }
    rows = [
        {
            "name": name,
            "devices": int(groups.sizes[place]),
            "limit_kw": group.limit_kw,
            "load_kw": plain(read_kw.get(group.meter, estimated_kw[place]), 2),
            "metered": group.meter in read_kw,
        }
        for place, (name, group) in enumerate(config.groups.items())
    ]
    return rows, [*filter(None, map(_excess, rows, other_kw.tolist())), *_gaps(config, groups)]


def _drawn_kw(device: Mapping[str, Any]) -> float:
    if device["power_kw"] is not None:
        return float(device["power_kw"])
    return float(device["rated_kw"]) if device["running"] else 0.0


def _excess(row: Mapping[str, Any], other_kw: float) -> str | None:
    name, limit_kw = row["name"], row["limit_kw"]
    if limit_kw and other_kw >= limit_kw:
        return (
            f"the other loads of {name!r}, {other_kw:g} kW, leave nothing of its limit of "
            f"{limit_kw:g} kW. Its homes would be shed all day. Check other_load_kw and limit_kw."
        )
    if limit_kw and row["load_kw"] > limit_kw:
        how = "draws" if row["metered"] else "is estimated to draw"
        return (
            f"{name!r} {how} {row['load_kw']:.1f} kW now, above its limit of {limit_kw:g} kW. "
            "If that lasts for a quarter hour, its homes will be shed even without an event."
        )
    return None


def _gaps(config: Config, groups: Groups) -> Iterator[str]:
    is_guessed = [
        device.rated_kw == type(device).model_fields["rated_kw"].default
        for device in config.devices
    ]
    guessed = groups.sums(np.pad(np.array(is_guessed, dtype=float), (0, config.simulation.devices)))
    for place, (name, group) in enumerate(config.groups.items()):
        if not groups.sizes[place]:
            yield f'no device is in the group {name!r}. Give each of its homes group = "{name}".'
        elif group.limit_kw and not group.meter and guessed[place]:
            yield (
                f"{name!r} has no meter, so its limit is kept by its units' ratings, and "
                f"{guessed[place]:.0f} of them have the default one. Give each its rated_kw."
            )
