"""The one path from a server's orders to the schedule, for both versions of OpenADR."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.cycle.status import Context
from controller.grid.orders import LAST_TIME_S, SHEDDING, SOURCE_PREFIX, Kind, Order, RefusedError
from controller.inputs.prices import Prices
from controller.inputs.series import Series
from controller.inputs.times.stamps import local_time
from controller.scheduling.operator import Operator
from db.events import OPEN_MS, Event
from db.grid_limits import GridLimit
from device_drivers.link import Notice

_BY = "OpenADR"
_REPEAT = re.compile(r"~\d+$")
"""Ends the id of a shed that is booked again after the server had withdrawn it."""


class Bookings:
    """A server's event is the `source` of its parts: one stored event for each order that sheds."""

    def __init__(self, context: Context, operator: Operator) -> None:
        self._context, self._operator, self._scheduler = context, operator, operator.scheduler
        self._prices: Sequence[Order] = ()
        self._limits_stored = True

    def parts(self, source: str) -> list[Event]:
        return [event for event in self._scheduler.events if event.source == source]

    def declined(self, source: str) -> list[Event]:
        """The parts that the operator has cancelled before their end."""
        return [
            part
            for part in self.parts(source)
            if part.cancelled_by not in (None, _BY) and part.end_s < part.end_ms / 1000
        ]

    def set_sheds(self, source: str, orders: Mapping[str, Order], *, promised: bool) -> None:
        """Make these the source's parts. One that is booked already, by its key and its start, is
        left as it is. What the operator has cancelled stays so.

        If they are `promised`, all must be deliverable. Raises RefusedError or SQLAlchemyError.
        """
        now_s, earlier, declined = self._context.utc_s(), self.parts(source), self.declined(source)
        wanted = {f"{source}:{key}": order for key, order in orders.items() if order.end_s > now_s}
        allowed = {name: order for name, order in wanted.items() if not _meets(order, declined)}
        if promised and allowed != wanted:
            raise RefusedError("the operator has cancelled it")
        live = {_REPEAT.sub("", part.id): part for part in earlier if part.cancelled_ms is None}
        standing = {
            name
            for name in live.keys() & allowed.keys()
            if abs(max(live[name].start_s, now_s) - max(allowed[name].start_s, now_s)) < 1
        }
        outdated = [part for name, part in live.items() if name not in standing]
        # What is past belongs to the earlier parts, or to nobody unless it is promised.
        keeps_start = promised and all(part.start_s >= now_s for part in earlier)
        new = []
        for name in (name for name in allowed if name not in standing):
            order = allowed[name]
            if not keeps_start:
                order = replace(order, start_s=max(order.start_s, now_s))
            repeats = sum(_REPEAT.sub("", part.id) == name for part in earlier)
            if part := self._sized(f"{name}~{repeats}" if repeats else name, source, order):
                new.append(part)
        if promised:
            self._check_deliverable(new, outdated)
        self._cancel(outdated)
        for part in new:
            self._operator.put_event(part, _BY)

    def withdraw(self, source: str) -> None:
        self._cancel(self.parts(source))

    def withdraw_all_but(self, sources: Collection[str]) -> None:
        """A server's list is whole, so what it leaves out is cancelled."""
        ours = (event for event in self._scheduler.events if event.source.startswith(SOURCE_PREFIX))
        self._cancel([event for event in ours if event.source not in sources])

    def set_limits(self, orders: Mapping[str, Sequence[Order]]) -> None:
        """By source, in place of a server's earlier ones. They take effect even if this then
        raises SQLAlchemyError."""
        known, now_s = self._scheduler.limits, self._context.utc_s()
        limits = [limit for limit in known if not limit.source.startswith(SOURCE_PREFIX)]
        limits += [
            GridLimit(source, order.group, *_span_ms(order), order.value)
            for source in orders
            for order in orders[source]
            if order.end_s > now_s
        ]
        if set(limits) != set(known) or not self._limits_stored:
            self._limits_stored = False
            self._operator.set_limits(limits, _BY)
            self._limits_stored = True

    def set_prices(self, orders: Sequence[Order]) -> None:
        """In place of a server's earlier ones."""
        now_s = self._context.utc_s()
        orders = sorted((order for order in orders if order.end_s > now_s), key=_span_ms)
        if orders == list(self._prices):
            return
        if not set(orders) <= set(self._prices):
            until = local_time(_span_ms(orders[-1])[1] / 1000, self._context.site.zone)
            self._context.alarms.notify(Notice("operator", "prices", f"set to {until} by {_BY}"))
        self._scheduler.set_prices(_as_prices(orders) if orders else None)
        self._prices = orders

    def baseline_kw(self, start_s: float, end_s: float, group: str | None) -> float:
        """As forecast at the site's or the group's meter, with the other loads."""
        baseline_kw = self._scheduler.baseline_kw(start_s, end_s, group)
        if group and (status := self._context.mailbox.status):
            baseline_kw += float(status.groups.other_kw[status.groups.names.index(group)])
        return baseline_kw

    def sheddable_kw(self, start_s: float, end_s: float, group: str | None) -> float:
        """What could be counted on for that time, or NaN if that is not known."""
        span_ms = round(1000 * start_s), round(1000 * end_s)
        verdict = self._scheduler.judge(Event("", "", *span_ms, 0.0, most=True, group_name=group))
        return math.nan if verdict.told()["deliverable_kw"] is None else verdict.deliverable_kw

    def _sized(self, name: str, source: str, order: Order) -> Event | None:
        """None if there is nothing to shed."""
        event = Event(name, source, *_span_ms(order), order.value, group_name=order.group)
        when = order.start_s, order.end_s, order.group
        if order.kind is Kind.SETPOINT:
            shed_kw = self.baseline_kw(*when) - order.value
            if shed_kw <= 0:
                return None
            event = replace(event, shed_kw=shed_kw, down_to_kw=order.value)
        elif not order.value:
            return None
        elif order.kind is Kind.SHARE:
            shed_kw = order.value * self._scheduler.baseline_kw(*when)
            event = replace(event, shed_kw=shed_kw, share=order.value)
        if not 0 < event.shed_kw < math.inf:
            raise RefusedError("its size cannot be worked out")
        return event

    def _check_deliverable(self, parts: list[Event], outdated: list[Event]) -> None:
        beside = [*(replace(part, cancelled_ms=part.start_ms) for part in outdated), *parts]
        for part in parts:
            if not (verdict := self._scheduler.judge(part, beside)).holds:
                raise RefusedError(f"the fleet cannot deliver it. {verdict}")

    def _cancel(self, parts: list[Event]) -> None:
        """It takes effect even if it cannot be stored."""
        for part in parts:
            if part.end_s > self._context.utc_s():
                self._operator.cancel_event(part, _BY)


def _meets(order: Order, parts: list[Event]) -> bool:
    """Whether it overlaps what one of these parts was booked for."""
    start_ms, end_ms = _span_ms(order)
    return any(
        part.group_name == order.group and part.start_ms < end_ms and start_ms < part.end_ms
        for part in parts
    )


def _span_ms(order: Order) -> tuple[int, int]:
    start_ms = round(1000 * order.start_s)
    if math.isfinite(order.end_s):
        return start_ms, round(1000 * order.end_s)
    return start_ms, start_ms + OPEN_MS if order.kind in SHEDDING else round(1000 * LAST_TIME_S)


def _as_prices(orders: Sequence[Order]) -> Prices:
    """There is no price from the end of an order, unless another begins then."""
    changes = {_span_ms(order)[1]: math.nan for order in orders}
    changes |= {_span_ms(order)[0]: order.value for order in orders}
    times_ms, values = np.array(sorted(changes.items())).T
    return Prices(Series(times_ms / 1000, values, dated=True, on_change=True), orders[0].currency)
