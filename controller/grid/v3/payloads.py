"""What an event asks of whom, as orders; and which event wins where two ask at once."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from controller.config.keys.interfaces import OpenAdr
from controller.grid.orders import NOT_OURS, SHEDDING, Kind, Order, RefusedError, share_at, shed_by
from controller.grid.v3.timeline import Timeline
from controller.grid.v3.wire import Event, PayloadDescriptor, Target, Values, kw_per_unit

KINDS = {
    "DISPATCH_SETPOINT": Kind.SETPOINT,
    "DISPATCH_SETPOINT_RELATIVE": Kind.SHED,
    "SIMPLE": Kind.SHARE,
    "IMPORT_CAPACITY_LIMIT": Kind.LIMIT,
    "PRICE": Kind.PRICE,
}
"""Of those that shed, each says more than the next, and takes its place in an interval."""
_REPEATED_AHEAD_S = 48 * 3600.0
_MOST_VALUES, _MOST_SHEDS = 10_000, 500
_LARGEST_VALUE = 1e12
_Span = tuple[float, float]


def addressed(
    targets: Sequence[Target], section: OpenAdr, groups: Collection[str]
) -> list[str | None]:
    """The groups that are named, or else None for the site. Raises RefusedError if it is neither.

    In 3.0 each type of target narrows the choice, so each must name us or one of our groups.
    """
    by_type = defaultdict[str, list[str]](list)
    for target in targets:
        if isinstance(target, str):
            by_type[""].append(target)
        elif target.type != "PROGRAM_NAME" and target.values:
            by_type[target.type] += map(str, target.values)
    ours = {*section.own_targets, *groups}
    for names in by_type.values():
        if ours.isdisjoint(names):
            raise RefusedError(f"it is meant for {', '.join(names[:5]):.200}", NOT_OURS)
    named = dict.fromkeys(itertools.chain(*by_type.values()))
    return [name for name in named if name in groups] or [None]


def payload_types(event: Event) -> set[str]:
    return {payload.type for interval in event.intervals for payload in interval.payloads}


def orders_of(
    event: Event, timeline: Timeline, payload_type: str, section: OpenAdr, now_s: float
) -> list[Order]:
    """Those of one type that have not ended, as if for the site. Raises RefusedError."""
    described = (found for found in event.payload_descriptors if found.payload_type == payload_type)
    descriptor = next(described, PayloadDescriptor(payloadType=payload_type))
    kind, orders = KINDS[payload_type], list[Order]()
    most = _MOST_SHEDS if kind in SHEDDING else _MOST_VALUES
    for count, slot in enumerate(timeline.ahead(now_s, _REPEATED_AHEAD_S)):
        values = _numbers(slot.interval.payloads, payload_type)
        if len(values) > 1 and math.isinf(slot.end_s):
            raise RefusedError("several values cannot share an interval without an end")
        length_s, start_s = (slot.end_s - slot.start_s) / max(len(values), 1), slot.start_s
        for value in values:
            end_s = min(start_s + length_s, timeline.end_s)
            if end_s > max(start_s, now_s):
                value = _converted(kind, value, descriptor.units, length_s, section)
                orders.append(Order(kind, start_s, end_s, value, currency=descriptor.currency))
            start_s += length_s
        if len(orders) > most or count > _MOST_VALUES:
            raise RefusedError(f"it has more than {most} intervals to come")
    return orders


def by_priority(ranked: Sequence[tuple[float, str, Sequence[Order]]]) -> dict[str, list[Order]]:
    """Each source's orders, without the times in which one with a lower number asks the same group
    for the same. Where the numbers are equal all sheds and limits stand, and the first price."""
    taken = defaultdict[tuple[Kind, str | None], list[_Span]](list)
    kept: dict[str, list[Order]] = {}
    for _, equals in itertools.groupby(sorted(ranked, key=lambda row: row[0]), lambda row: row[0]):
        peers: list[Order] = []
        for _, source, orders in equals:
            kept[source] = [
                piece for order in orders for piece in _outside(order, taken[_rivalry(order)])
            ]
            _take(taken, [order for order in orders if order.kind is Kind.PRICE])
            peers += orders
        _take(taken, peers)
    return kept


def _numbers(payloads: list[Values], payload_type: str) -> list[float]:
    by_type = {payload.type: payload.values for payload in payloads}
    sheds = [name for name, kind in KINDS.items() if kind in SHEDDING and by_type.get(name)]
    values = [] if payload_type in sheds[1:] else by_type.get(payload_type, [])
    for value in values:
        if type(value) not in (int, float) or not abs(value) < _LARGEST_VALUE:
            raise RefusedError(f"{value!r:.40} is no usable number")
    return values


def _converted(
    kind: Kind, value: float, units: str | None, length_s: float, section: OpenAdr
) -> float:
    """Without units a power is in kW, and a price is per kWh."""
    if kind is Kind.SHARE:
        return share_at(section, value)
    if kind is Kind.PRICE:
        if not (units or "KWH").upper().endswith("WH"):
            raise RefusedError(f"its price is per {units!r:.20}, which is no electric energy")
        return 1000 * value / kw_per_unit(units or "KWH", 3600.0)
    if kind is Kind.SHED:
        value = shed_by(section, value)
    elif value < 0:
        raise RefusedError(f"{value:g} is below zero, and the fleet cannot export")
    return value * kw_per_unit(units or "KW", length_s)


def _rivalry(order: Order) -> tuple[Kind, str | None]:
    return Kind.SHED if order.kind in SHEDDING else order.kind, order.group


def _take(taken: Mapping[tuple[Kind, str | None], list[_Span]], orders: list[Order]) -> None:
    """Add their times, and leave each list in order and without overlaps."""
    for order in orders:
        taken[_rivalry(order)].append((order.start_s, order.end_s))
    for spans in (taken[rivalry] for rivalry in set(map(_rivalry, orders))):
        merged: list[_Span] = []
        for start_s, end_s in sorted(spans):
            if merged and start_s <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
            else:
                merged.append((start_s, end_s))
        spans[:] = merged


def _outside(order: Order, spans: list[_Span]) -> Iterator[Order]:
    start_s = order.start_s
    for from_s, until_s in spans[bisect.bisect_right(spans, start_s, key=lambda span: span[1]) :]:
        if from_s >= order.end_s:
            break
        if from_s > start_s:
            yield replace(order, start_s=start_s, end_s=from_s)
        start_s = until_s
    if start_s < order.end_s:
        yield replace(order, start_s=start_s)
