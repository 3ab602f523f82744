"""The tables under [groups]: homes under transformers, under feeders."""

from collections.abc import Collection, Mapping, Sequence

from pydantic import Field

from controller.config.keys.values import Name
from device_drivers.schema import Table, nearest

SIMULATED_METER = "simulated"


class Group(Table):
    """`simulated` is how many of the devices under [simulation] join it."""

    limit_kw: float | None = Field(
        None, gt=0, description="For the mean of any 15 minutes, other loads included."
    )
    parent: Name | None = Field(None, description="The group above it.")
    meter: Name | None = Field(None, description="A meter that sees just this group.")
    other_load_kw: float = Field(0.0, ge=0, description="What else it carries, if it has no meter.")
    simulated: int = Field(
        0, ge=0, description="How many of the devices under `[simulation]` join it."
    )


Tree = Mapping[str, Group]


def lineage(groups: Tree, name: str | None) -> list[str]:
    """The group and those above it, from the top down. Raises ValueError for a circle."""
    names: list[str] = []
    while name is not None:
        if name in names:
            circle = " -> ".join([*names[names.index(name) :], name])
            raise ValueError(f"the parents form a circle: {circle}. Take one parent out.")
        names.append(name)
        name = groups[name].parent
    return names[::-1]


def check_known(groups: Collection[str], name: str | None) -> None:
    if name is not None and name not in groups:
        hint = nearest(name, groups) if groups else f"Add a table such as [groups.{name}]."
        raise ValueError(f"there is no group {name!r}. {hint}")


def check_tree(groups: Tree, meters: Collection[str], simulated: int) -> None:
    """Raises ValueError, whose text begins with the key at fault."""
    metered: dict[str, str] = {}
    for name, group in groups.items():
        try:
            check_known(groups, group.parent)
        except ValueError as error:
            raise ValueError(f"groups.{name}.parent: {error}") from None
        if group.meter in meters and metered.setdefault(str(group.meter), name) != name:
            raise ValueError(
                f"groups.{name}.meter: {group.meter!r} is the meter of "
                f"{metered[str(group.meter)]!r} already. Give it to the one group that it sees."
            )
        if group.meter not in (None, SIMULATED_METER, *meters):
            raise ValueError(
                f"groups.{name}.meter: none of the [[meters]] is named {group.meter!r}. "
                f"{nearest(str(group.meter), [*meters, SIMULATED_METER])}"
            )
    for name, group in groups.items():
        try:
            above = lineage(groups, name)
        except ValueError as error:
            raise ValueError(f"groups.{name}.parent: {error}") from None
        if group.simulated and (real := [n for n in above if groups[n].meter in meters]):
            raise ValueError(
                f"groups.{real[0]}.meter: a real meter cannot see the simulated devices of "
                f'{name!r}. Write meter = "{SIMULATED_METER}", or list the devices.'
            )
    if (joined := sum(group.simulated for group in groups.values())) > simulated:
        raise ValueError(
            f"groups: {joined} simulated devices are to join them, and [simulation] has "
            f"{simulated}. Raise its devices."
        )


def memberships(groups: Tree, of_devices: Sequence[str | None], simulated: int) -> list[str | None]:
    """Each home's own group. The simulated ones join in the order of the tables."""
    joined = [name for name, group in groups.items() for _ in range(group.simulated)]
    return [*of_devices, *joined[:simulated], *[None] * (simulated - len(joined))]


def top_group(groups: Tree, homes: Collection[str | None]) -> str | None:
    """The one that has all homes under it, if there is one."""
    tops = {lineage(groups, name)[0] if name else None for name in set(homes)}
    return tops.pop() if len(tops) == 1 else None


def site_meters(groups: Tree, homes: Collection[str | None], meters: Sequence[str]) -> list[str]:
    """Those whose sum is the site's power: the meters of no group. Where there is none, the highest
    meters of the groups take their place if they see every home."""
    claimed = {group.meter for group in groups.values()}
    if unclaimed := [meter for meter in meters if meter not in claimed]:
        return unclaimed
    highest = {
        next((groups[n].meter for n in lineage(groups, name) if groups[n].meter in meters), None)
        for name in set(homes)
    }
    return [] if None in highest else [meter for meter in meters if meter in highest]
