"""The reports that an event asks for: from the log for the past, and else from the forecast."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic import ValidationError

from controller.config.keys.groups import lineage
from controller.config.keys.interfaces import OpenAdr
from controller.cycle.status import Context
from controller.grid.bookings import Bookings
from controller.grid.orders import RefusedError
from controller.grid.v3.cadence import Cadence
from controller.grid.v3.connection import Json
from controller.grid.v3.listing import Heard, unreadable
from controller.grid.v3.payloads import addressed
from controller.grid.v3.timeline import Slot
from controller.grid.v3.wire import ReportDescriptor, kw_per_unit
from controller.scheduling.feasibility import FORESEEN_S
from db.log.queries import Columns
from db.openadr import logged_power

_USUAL_UNITS = {"DEMAND": "KW", "USAGE": "KWH", "BASELINE": "KW", "LOAD_SHED_DELTA_AVAILABLE": "KW"}
_TOTAL = "AGGREGATED_REPORT"
_GROUP_ROW_S = 300.0
_LOG_DELAY_S = 2.0
"""Of real time, within which a row is in the database."""
_CAUGHT_UP_S = 2 * 86400.0
_MOST_AT_ONCE = 20
_WHOLE_SHARE = 0.9


@dataclass(frozen=True)
class Due:
    """Once it is sent, `done` reports of the descriptor with this `key` are."""

    key: str
    done: int
    report: Json


class Reports:
    def __init__(self, section: OpenAdr, context: Context, bookings: Bookings) -> None:
        self._section, self._context, self._bookings = section, context, bookings

    def due(self, heard: Heard, asked: Any) -> list[Due]:
        """For one of the event's descriptors. Raises RefusedError or SQLAlchemyError."""
        now_s, entry = self._context.utc_s(), heard.entry
        if heard.timeline.end_s <= max(entry.heard_s, now_s - _CAUGHT_UP_S):
            return []
        descriptor, is_forecast = _understood(asked)
        groups = self._groups(heard, descriptor)
        cadence = Cadence.of(heard, descriptor, is_forecast)
        key = hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:8]
        due = cadence.due_by(now_s if is_forecast else self._logged_until_s(groups))
        # Of those that were due before we heard of them, and of forecasts, only the last is sent.
        overdue = due if is_forecast else cadence.due_by(max(entry.heard_s, now_s - _CAUGHT_UP_S))
        first = max(entry.reports_done.get(key, 0), overdue - 1)
        found = []
        for number in range(first, min(due, first + _MOST_AT_ONCE)):
            slots = [s for s in cadence.slots(number) if s.end_s > now_s or not is_forecast]
            if slots:
                report = self._report(heard, descriptor, groups, slots, is_forecast)
                name = f"{heard.event.id:.60}-{round(entry.heard_s)}-{key}-{number}"
                found.append(Due(key, number + 1, report | {"reportName": name}))
        return found

    def _groups(self, heard: Heard, descriptor: ReportDescriptor) -> list[str | None]:
        if not descriptor.targets:
            return heard.groups
        return addressed(descriptor.targets, self._section, self._context.roster.groups.names)

    def _logged_until_s(self, groups: list[str | None]) -> float:
        """A group's row is written when its five minutes are over."""
        context = self._context
        delay_s = 2 * context.run.period_s + _LOG_DELAY_S * (context.clock.speed or 0.0)
        until_s, ahead_s = context.utc_s() - delay_s, self._log_ahead_s()
        if groups == [None]:
            return until_s
        return (until_s + ahead_s) // _GROUP_ROW_S * _GROUP_ROW_S - ahead_s

    def _log_ahead_s(self) -> float:
        """A bench may play another date than the one it logs."""
        return self._context.clock.epoch_s - self._context.feeds.epoch_s

    def _report(
        self,
        heard: Heard,
        descriptor: ReportDescriptor,
        groups: list[str | None],
        slots: list[Slot],
        is_forecast: bool,
    ) -> Json:
        kind = descriptor.payload_type
        units = descriptor.units or _USUAL_UNITS[kind]
        read = self._forecast if is_forecast else self._history
        # For each resource and interval: the power, and whether it is measured throughout.
        figures = np.array([[*read(descriptor, group, slots)] for group in groups])
        names = [group or _TOTAL for group in groups]
        if descriptor.aggregate:
            figures = figures[self._outermost(groups)]
            total = figures[..., 0].sum(axis=0), figures[..., 1].min(axis=0)
            names, figures = [_TOTAL], np.column_stack(total)[None]
        usual_reading = "FORECAST" if is_forecast else "MEAN"
        described = {
            "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
            "payloadType": kind,
            "readingType": descriptor.reading_type or usual_reading,
            "units": units,
        }
        resources = [
            {
                "resourceName": name[:128],
                "intervals": [
                    _interval(slot, kind, units, *figure)
                    for slot, figure in zip(slots, of_resource.tolist(), strict=True)
                ],
            }
            for name, of_resource in zip(names, figures, strict=True)
        ]
        return {
            "programID": heard.event.program_id,  # 3.0 requires it.
            "eventID": heard.event.id,
            "clientName": self._section.client_name[:128],
            "payloadDescriptors": [described],
            "resources": resources,
        }

    def _outermost(self, groups: list[str | None]) -> list[bool]:
        """A total counts no group that lies within another."""
        tree = self._context.site.config.groups
        return [not group or set(lineage(tree, group)[:-1]).isdisjoint(groups) for group in groups]

    def _forecast(
        self, descriptor: ReportDescriptor, group: str | None, slots: list[Slot]
    ) -> Iterator[tuple[float, bool]]:
        now_s, bookings = self._context.utc_s(), self._bookings
        is_baseline = descriptor.payload_type == "BASELINE"
        power_kw = bookings.baseline_kw if is_baseline else bookings.sheddable_kw
        for slot in slots:
            if slot.start_s > now_s + FORESEEN_S:
                yield math.nan, False
            else:
                end_s = min(slot.end_s, now_s + 2 * FORESEEN_S)
                yield power_kw(max(slot.start_s, now_s), end_s, group), True

    def _history(
        self, descriptor: ReportDescriptor, group: str | None, slots: list[Slot]
    ) -> Iterator[tuple[float, bool]]:
        context, ahead_s = self._context, self._log_ahead_s()
        spans_s = np.array([(slot.start_s, slot.end_s) for slot in slots]) + ahead_s
        span_ms = round(1000 * spans_s.min()), round(1000 * spans_s.max())
        rows = logged_power(context.engine, context.run, group, *span_ms)
        figure = "baseline_kw" if descriptor.payload_type == "BASELINE" else "load_kw"
        status, place = context.mailbox.status, context.roster.groups.places[group]
        is_metered = bool(status and status.groups.is_metered[place])
        for start_s, end_s in spans_s.tolist():
            mean_kw, logged_share = _mean_over(rows, figure, start_s, end_s)
            yield mean_kw, is_metered and logged_share >= _WHOLE_SHARE


def _understood(asked: Any) -> tuple[ReportDescriptor, bool]:
    """With whether it asks for a forecast, which what is available to shed always is."""
    try:
        descriptor = ReportDescriptor.model_validate(asked)
    except ValidationError as error:
        raise unreadable(error) from None
    kind, reading = descriptor.payload_type, descriptor.reading_type
    if kind not in _USUAL_UNITS:
        raise RefusedError(f"{kind!r:.40} is none of {', '.join(_USUAL_UNITS)}")
    kw_per_unit(descriptor.units or "KW", 1.0)
    is_forecast = not descriptor.historical or reading == "FORECAST"
    if is_forecast and kind in ("DEMAND", "USAGE"):
        raise RefusedError(f"{kind} is reported only for the past")
    if reading == "PEAK":
        raise RefusedError(f"{kind} is reported as a mean, and not as a PEAK")
    return descriptor, is_forecast or kind == "LOAD_SHED_DELTA_AVAILABLE"


def _mean_over(rows: Columns, figure: str, start_s: float, end_s: float) -> tuple[float, float]:
    """With the share of that time for which it is known."""
    from_s, is_known = rows["time_ms"] / 1000, ~np.isnan(rows[figure])
    within_s = np.minimum(from_s + rows["span_s"], end_s) - np.maximum(from_s, start_s)
    weights_s = within_s.clip(0)[is_known]
    if not weights_s.any():
        return math.nan, 0.0
    mean_kw = np.average(rows[figure][is_known], weights=weights_s)
    return float(mean_kw), float(weights_s.sum()) / (end_s - start_s)


def _interval(slot: Slot, kind: str, units: str, power_kw: float, is_sure: bool) -> Json:
    """What is unknown has no value, rather than zero."""
    length_s = slot.end_s - slot.start_s
    payloads: list[Json] = []
    if not math.isnan(power_kw):
        value = power_kw / kw_per_unit(units, length_s)
        payloads.append({"type": kind, "values": [float(f"{value:.6g}")]})
    if not (payloads and is_sure):
        quality = "ESTIMATED" if payloads else "MISSING"
        payloads.append({"type": "DATA_QUALITY", "values": [quality]})
    start = f"{datetime.fromtimestamp(round(slot.start_s), UTC):%Y-%m-%dT%H:%M:%SZ}"
    period = {"start": start, "duration": f"PT{round(length_s)}S"}
    return {"id": slot.interval.id, "intervalPeriod": period, "payloads": payloads}
