"""A weather entity's forecast, or a sensor's prices, as a table like a user's file."""

import contextlib
import csv
import io
import re
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from hass_client import HomeAssistantClient
from hass_client.exceptions import FailedCommand

from device_drivers.endpoint import to_celsius
from device_drivers.hass.climate import number_in
from device_drivers.hass.entities import State
from device_drivers.hass.session import ask, talk
from device_drivers.link import LinkError
from device_drivers.mqtt.connection import Credentials
from device_drivers.shared_loop import run_shared
from device_drivers.urls import LinkUrl

_TIMES = (
    "start",
    "start_time",
    "startsAt",
    "time",
    "datetime",
    "timestamp",
    "valid_from",
    "from",
    "hour",
)
_PRICES = ("value", "price", "per_kwh", "value_inc_vat", "total")
"""Keys whose prices are in the sensor's own unit."""
_PRICE_WITH_UNIT = re.compile(r"price_(?:(?P<money>[a-z]+)_)?per_(?P<energy>[km]wh)")
_CENTS = re.compile(r"¢|\b(c|cts?|(euro)?cents?|p|pence|[oöø]re|rp)\b")
_HELD_HOURS = 24
_Rows = dict[float, float]


def fetch_table(url: LinkUrl, credentials: Credentials, entity: str) -> bytes:
    """Raises LinkError."""

    async def read(client: HomeAssistantClient) -> tuple[str, _Rows]:
        state = next((s for s in await ask(client, "get_states") if s["entity_id"] == entity), None)
        if state is None or state["state"] == "unavailable":
            raise LinkError(f"{url} has no {entity}, or has it as unavailable")
        return await _weather(client, state) if entity.startswith("weather.") else _prices(state)

    column, rows = run_shared(talk(url, credentials, read))
    stamped = ((datetime.fromtimestamp(at_s, UTC).isoformat(), rows[at_s]) for at_s in sorted(rows))
    csv.writer(text := io.StringIO()).writerows([("time", column), *stamped])
    return text.getvalue().encode()


def _rows(items: Any, value_in: Callable[[dict[str, Any]], float | None]) -> _Rows:
    """From a list whose items have a time with its zone. Anything else gives no rows."""
    rows = {}
    if isinstance(items, list):
        for item in items:
            if not isinstance(item, dict):
                continue
            start = next((item[key] for key in _TIMES if key in item), "")
            with contextlib.suppress(TypeError, ValueError):
                moment, value = datetime.fromisoformat(start), value_in(item)
                if moment.tzinfo and value is not None:
                    rows[moment.timestamp()] = value
    return rows


def _price_in(item: dict[str, Any], unit: str) -> float | None:
    """In the sensor's `unit`, which a key such as `price_ct_per_kwh` need not share."""
    for key in _PRICES:
        if key in item:
            return number_in(item[key])
    money, _, energy = unit.lower().partition("/")
    for key, listed in item.items():
        named, price = _PRICE_WITH_UNIT.fullmatch(key), number_in(listed)
        if named and price is not None:
            listed_scale = _scale(named["money"] or money, named["energy"])
            return round(price * listed_scale / _scale(money, energy), 9)
    return None


def _scale(money: str, energy: str) -> float:
    """What turns a price in these units into whole currency for a kWh."""
    return (0.01 if _CENTS.search(money) else 1.0) * (0.001 if "mwh" in energy else 1.0)


async def _weather(client: HomeAssistantClient, state: State) -> tuple[str, _Rows]:
    entity, attributes, now_s = state["entity_id"], state["attributes"], time.time() // 1
    call = {"domain": "weather", "service": "get_forecasts", "return_response": True}
    data = {"entity_id": entity, "type": "hourly"}
    try:
        answer = await ask(client, "call_service", service_data=data, **call)
    except FailedCommand as error:
        raise LinkError(f"{entity} gives no hourly forecast: {error}") from None
    forecast = answer["response"][entity]["forecast"]
    rows = _rows(forecast, lambda item: number_in(item.get("temperature")))
    if (present := number_in(attributes.get("temperature"))) is not None:
        rows = {now_s - 60: present} | {at_s: value for at_s, value in rows.items() if at_s > now_s}
    fahrenheit = attributes.get("temperature_unit") == "°F"
    return "outdoor_c", {
        s: round(to_celsius(v, "F" if fahrenheit else "C"), 2) for s, v in rows.items()
    }


def _prices(state: State) -> tuple[str, _Rows]:
    """Integrations list coming prices under attributes of their own. Without any, the present
    price is taken to hold."""
    attributes, hour_s = state["attributes"], time.time() // 3600 * 3600
    unit = str(attributes.get("unit_of_measurement") or "")
    rows: _Rows = {}
    # A published price replaces a forecast for the same time.
    for name in sorted(attributes, key=lambda name: "forecast" not in name):
        rows |= _rows(attributes[name], lambda item: _price_in(item, unit))
    if (present := number_in(state["state"])) is not None:
        if not rows:
            rows = {hour_s + 3600 * hour: present for hour in range(_HELD_HOURS)}
        elif (first_s := min(rows)) > time.time():
            rows[min(hour_s, first_s - 60)] = present
    return f"price ({unit})" if unit else "price", rows
