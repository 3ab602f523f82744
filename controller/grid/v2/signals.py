"""What an OpenADR event asks of this fleet, as orders."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from controller.config.keys.interfaces import OpenAdr
from controller.grid.orders import (
    NOT_OURS,
    NOT_SUPPORTED,
    Kind,
    Order,
    RefusedError,
    drawn_share,
    share_at,
    shed_by,
)

_TO_KILO = {"m": 1e-6, "none": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_PLAIN_KEYS = {"intervals", "signal_name", "signal_type", "signal_id", "current_value"}
_PLAIN_KEYS |= {"targets", "targets_by_type"}


def check_addressed(event: dict[str, Any], section: OpenAdr, ven_id: str) -> None:
    """One target that is ours is enough. Unless ours are configured, groups are taken on trust."""
    named = [(k, str(v)) for target in event.get("targets") or () for k, v in target.items() if v]
    ours = {str(ven_id), *section.own_targets}
    judged = [value for kind, value in named if kind == "ven_id" or section.targets]
    if judged and not ours & {value for _, value in named}:
        raise RefusedError(f"it is meant for {', '.join(judged[:5])}", NOT_OURS)
    if str(event["event_descriptor"].get("test_event")).lower() not in ("false", "none", ""):
        raise RefusedError("it is a test")


def orders_of(event: dict[str, Any], section: OpenAdr, lot: str) -> list[Order]:
    """One for each interval. A delta says more than a level, so it comes first. The `lot` draws
    the delay of its start."""
    signals = event["event_signals"]
    signals = signals["event_signals"] if isinstance(signals, dict) else signals
    kinds = {(signal["signal_name"].upper(), signal["signal_type"]): signal for signal in signals}
    delta = kinds.get(("LOAD_DISPATCH", "delta"))
    if not (signal := delta or next((v for k, v in kinds.items() if k[0] == "SIMPLE"), None)):
        raise RefusedError("it has no SIMPLE level or LOAD_DISPATCH delta", NOT_SUPPORTED)
    orders = []
    for start_s, end_s, value in _intervals(event, signal, lot):
        if delta:
            shed_kw = shed_by(section, value) * _kw_per_unit(signal, end_s - start_s)
            orders.append(Order(Kind.SHED, start_s, end_s, shed_kw))
        else:
            orders.append(Order(Kind.SHARE, start_s, end_s, share_at(section, value)))
    return orders


def _intervals(
    event: dict[str, Any], signal: dict[str, Any], lot: str
) -> Iterator[tuple[float, float, float]]:
    period, tolerance = event["active_period"], event["active_period"].get("tolerance") or {}
    drawn = drawn_share(lot)
    delay_s = round(drawn * _seconds((tolerance.get("tolerate") or tolerance).get("startafter")))
    start_s, intervals = period["dtstart"].timestamp(), signal["intervals"]
    for interval in intervals:
        start_s = interval["dtstart"].timestamp() if interval.get("dtstart") else start_s
        length_s = _seconds(interval.get("duration"))
        if interval is intervals[-1] and not _seconds(period.get("duration")):
            length_s = math.inf
        if length_s:
            yield start_s + delay_s, start_s + delay_s + length_s, float(interval["signal_payload"])
        start_s += length_s


def _seconds(duration: object) -> float:
    return duration.total_seconds() if isinstance(duration, timedelta) else 0.0


def _kw_per_unit(signal: dict[str, Any], length_s: float) -> float:
    """Without a unit it is in kW."""
    units = [(key, value) for key, value in signal.items() if value and key not in _PLAIN_KEYS]
    name, unit = units[0] if units else ("powerReal", {})
    name = str(unit.get("name", name)).replace("_", "").lower()
    scale = _TO_KILO.get(unit.get("scale", unit.get("si_scale_code", "k")))
    if name not in ("powerreal", "energyreal") or scale is None:
        raise RefusedError("its unit is neither real power nor real energy", NOT_SUPPORTED)
    if name == "energyreal" and math.isinf(length_s):
        raise RefusedError("an energy cannot be spread over an interval without an end")
    return scale * (3600 / length_s if name == "energyreal" else 1.0)
