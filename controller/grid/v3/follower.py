"""Keep the schedule true to a listing. Events are read one by one, so none hides another."""

import hashlib
import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

from sqlalchemy.exc import SQLAlchemyError

from controller.config.keys.interfaces import OpenAdr
from controller.cycle.status import Context
from controller.grid.bookings import Bookings
from controller.grid.orders import NOT_OURS, SHEDDING, Kind, Order, RefusedError
from controller.grid.v3.listing import Heard, Listing
from controller.grid.v3.payloads import KINDS, addressed, by_priority, orders_of, payload_types
from db.engine import cause_of


@dataclass
class Outcome:
    """By source: what was read, and why some of it is not followed. It `is_final` unless another
    try may do better."""

    heard: dict[str, Heard] = field(default_factory=dict)
    faults: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    is_final: bool = True


class Follower:
    """OpenADR 3 has no way to opt out, so a shed that is too large is followed as far as it can
    be, like one of the site's own."""

    def __init__(self, section: OpenAdr, context: Context, bookings: Bookings) -> None:
        self._section, self._context, self._bookings = section, context, bookings
        self._config = context.site.config

    def follow(self, listing: Listing) -> Outcome:
        outcome, ranked = Outcome(), []
        for source in listing.entries:
            try:
                if heard := self._read(listing, source):
                    priority = math.inf if heard.event.priority is None else heard.event.priority
                    ranked.append((priority, source, self._orders(heard, outcome.faults[source])))
                    outcome.heard[source] = heard
            except RefusedError as error:
                outcome.faults[source].append(f"not followed: {error}")
        self._book(by_priority(ranked), outcome)
        return outcome

    def _read(self, listing: Listing, source: str) -> Heard | None:
        """None for another's event, where the config says which are ours; or if it is over."""
        event, timeline = listing.read(source, self._context.site.name)
        try:
            groups = addressed(event.targets, self._section, self._config.groups)
        except RefusedError as error:
            if self._section.targets or timeline.end_s <= self._context.utc_s():
                return None
            remedy = "If that is us, name it under targets, or as a group"
            raise RefusedError(f"{error}. {remedy}", NOT_OURS) from None
        return Heard(listing.entries[source], event, timeline, groups)

    def _orders(self, heard: Heard, faults: list[str]) -> list[Order]:
        """Each type of payload by itself, lest a bad price void a limit."""
        event, now_s, orders = heard.event, self._context.utc_s(), list[Order]()
        types = payload_types(event) if heard.timeline.end_s > now_s else set()
        if types and types.isdisjoint(KINDS):
            faults.append(f"not followed: it has only {', '.join(sorted(types)):.200}")
        for name in sorted(types & KINDS.keys()):
            try:
                groups = self._priced(heard.groups) if KINDS[name] is Kind.PRICE else heard.groups
                found = orders_of(event, heard.timeline, name, self._section, now_s)
                orders += [replace(order, group=group) for group in groups for order in found]
            except RefusedError as error:
                faults.append(f"its {name} is not followed: {error}")
        return orders

    def _priced(self, groups: list[str | None]) -> list[str | None]:
        """The schedule has one price for all homes."""
        if self._config.prices:
            raise RefusedError("the site has [prices] of its own")
        if not self._context.roster.groups.homes_in(groups).all():
            raise RefusedError("a price must be for all of the site's homes")
        return [None]

    def _book(self, orders: dict[str, list[Order]], outcome: Outcome) -> None:
        def of_kinds(*kinds: Kind) -> dict[str, list[Order]]:
            return {name: [o for o in orders[name] if o.kind in kinds] for name in orders}

        try:
            self._bookings.set_limits(of_kinds(Kind.LIMIT))
        except SQLAlchemyError:  # They are in force, and the log's alarm tells of the database.
            outcome.is_final = False
        self._bookings.set_prices([o for found in of_kinds(Kind.PRICE).values() for o in found])
        self._bookings.withdraw_all_but(orders)
        for source, sheds in of_kinds(*SHEDDING).items():
            try:
                self._bookings.set_sheds(source, {_key(o): o for o in sheds}, promised=False)
            except (RefusedError, SQLAlchemyError) as error:
                outcome.faults[source].append(f"not followed yet: {cause_of(error)}")
                outcome.is_final = False


def _key(order: Order) -> str:
    """By its content, as OpenADR 3 numbers no versions: an edit leaves the other orders alone.
    The start is left out, as it moves when an event of higher priority ends."""
    content = order.kind.name, order.group, order.end_s, float(order.value)
    return f"0:{hashlib.sha256(repr(content).encode()).hexdigest()[:10]}"
