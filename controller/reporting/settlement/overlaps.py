"""Events that share time are credited once: each gets a share of what was delivered then."""

import itertools
from collections.abc import Sequence

import numpy as np

from db.events import Event
from device_drivers.types import Floats


def overlapping(event: Event, events: Sequence[Event]) -> list[str]:
    """The ids of the others that it shares time with. `events` may hold the event itself."""
    return [other.id for other in _others(event, events)]


def shares(event: Event, events: Sequence[Event], edges_s: Floats) -> Floats:
    """For n + 1 increasing edges, the event's mean share of each of the n intervals.

    It is 1 while the event runs alone, and 0 outside it. Shared time is split in proportion to
    `shed_kw`, or equally if one of them names no power, or NaN, which stands for unknown.
    """
    if event.end_s <= event.start_s:
        return np.zeros_like(edges_s[1:], dtype=float)
    others = _others(event, events)
    limits_s = [time_s for sharer in (event, *others) for time_s in (sharer.start_s, sharer.end_s)]
    changes_s = np.unique(np.clip(limits_s, event.start_s, event.end_s))
    credited_s = [
        (end_s - start_s) * _share(event, [o for o in others if o.start_s <= start_s < o.end_s])
        for start_s, end_s in itertools.pairwise(changes_s.tolist())
    ]
    so_far_s = np.interp(edges_s, changes_s, np.cumsum([0.0, *credited_s]))
    lengths_s = np.diff(edges_s)
    credited: Floats = np.diff(so_far_s) / np.where(lengths_s > 0, lengths_s, np.inf)
    return credited


def _others(event: Event, events: Sequence[Event]) -> list[Event]:
    return [
        other
        for other in events
        if (other.id, other.source, other.start_ms) != (event.id, event.source, event.start_ms)
        and max(event.start_s, other.start_s) < min(event.end_s, other.end_s)
    ]


def _share(event: Event, others: Sequence[Event]) -> float:
    sharing = (event, *others)
    total_kw = sum(np.nan if each.asked_kw is None else abs(each.asked_kw) for each in sharing)
    return abs(event.shed_kw) / total_kw if total_kw > 0 else 1 / (1 + len(others))
