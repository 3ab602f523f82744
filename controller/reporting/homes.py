"""Each home's comfort, wear and share of the delivery, across runs. A home is a device's name."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from controller.reporting.figures import plain, ratio
from controller.reporting.joined import JoinedLog
from db.log import tallies
from db.log.queries import Columns, run_devices
from db.log.turns import Role, StoredTurn
from device_drivers.types import Floats

_ADDED = (*tallies.SUMS, "offset_c_s", "overrides")
_OF_EVENTS = ("events", "rested_events", "control_events", "event_overrides", "degree_hours")
_JOINS = dict.fromkeys(_ADDED, np.add) | {"coolest_c": np.fmin, "warmest_c": np.fmax}


class Homes:
    """Those of the runs in a span. Arrays have one entry for each of `names`."""

    def __init__(self, log: JoinedLog, start_s: float, end_s: float) -> None:
        self._log, self.span_s, runs = log, (start_s, end_s), log.within(start_s, end_s)
        listed = {run.id: run_devices(log.engine, run.id) for run in runs}
        self.devices = {device["name"]: device for devices in listed.values() for device in devices}
        self.names = list(self.devices)
        self.places = places = {name: place for place, name in enumerate(self.names)}
        self._places = {
            run_id: np.array([places[device["name"]] for device in devices], dtype=int)
            for run_id, devices in listed.items()
        }
        self._tallied = {run.id: tallies.has_tallies(log.engine, run.id) for run in runs}

    def devices_in(self, run_id: int, names: Collection[str]) -> dict[int, str]:
        """Those of these homes that the run had, by their device's number in it."""
        wanted = set(names)
        listed = (self.names[place] for place in self._places.get(run_id, ()))
        return {device: name for device, name in enumerate(listed) if name in wanted}

    def over(self, start_s: float, end_s: float) -> Columns:
        """Sums and extremes."""
        size, engine = len(self.names), self._log.engine
        totals = {key: np.full(size, 0.0 if key in _ADDED else np.nan) for key in _JOINS}
        span_ms = round(1000 * start_s), round(1000 * end_s)
        for run in self._log.within(start_s, end_s):
            if run.id not in self._places:
                continue
            parts = [tallies.overrides(engine, run.id, span_ms)]
            if self._tallied[run.id]:
                parts.append(tallies.tallied(engine, run.id, span_ms))
            else:
                parts += tallies.from_details(engine, run.id, span_ms)
            for part in parts:
                places = self._places[run.id][part.pop("device").astype(int)]
                for key, values in part.items():
                    values = np.nan_to_num(values) if key in _ADDED else values
                    totals[key][places] = _JOINS[key](totals[key][places], values)
        return totals

    def in_event(self, event: Mapping[str, Any]) -> Columns:
        """With `delivered_kwh`: the event's, split among the homes that were shifted by how much
        less each drew than its own baseline. It is NaN where the log cannot tell."""
        totals = self.over(event["start_ms"] / 1000, event["end_ms"] / 1000)
        saved_kwh = (totals["baseline_kwh"] - totals["energy_kwh"]).clip(min=0) * (
            totals["shifted_s"] > 0
        )
        shares = saved_kwh / (saved_kwh.sum() or np.nan)
        event_kwh = np.nan if event["delivered_kwh"] is None else event["delivered_kwh"]
        homes_kwh = shares * event_kwh if event_kwh else np.zeros_like(shares)
        left_alone = (totals["shifted_s"] == 0) & totals["span_s"].any()
        was_held = event["end_ms"] > event["start_ms"]
        return totals | {"delivered_kwh": np.where(left_alone | (not was_held), 0.0, homes_kwh)}

    def event_sums(
        self, in_events: Sequence[Columns], turns: Sequence[Sequence[StoredTurn]]
    ) -> Columns:
        """Sums over the events, where those that touch or overlap count as one. A log from before
        the turns tells only who was shifted, and leaves the rest NaN."""
        places = self.places
        sums = {key: np.zeros(len(self.names)) for key in _OF_EVENTS}
        for turn in {turn for of_event in turns for turn in of_event if turn.name in places}:
            roles = turn.role is Role.RESTED, turn.role is Role.CONTROL
            values = turn.took_part, *roles, turn.overrode, turn.degree_hours
            for key, value in zip(_OF_EVENTS, values, strict=True):
                sums[key][places[turn.name]] += value
        for event, of_event in zip(in_events, turns, strict=True):
            if not of_event and (shifted := event["shifted_s"] > 0).any():
                sums["events"] += shifted
                for key in ("event_overrides", "degree_hours"):
                    sums[key][shifted] = np.nan
        return sums

    def rows(
        self, in_events: Sequence[Columns], turns: Sequence[Sequence[StoredTurn]]
    ) -> list[dict[str, Any]]:
        totals, delivered_kwh = self.over(*self.span_s), self._delivered_kwh(in_events)
        of_events = self.event_sums(in_events, turns)
        timed = np.where(totals["span_s"] > 0, 1.0, np.nan)
        figures = {
            "hours": (timed * totals["span_s"] / 3600, 1),
            "in_band_share": (1 - ratio(totals["outside_s"], totals["heard_s"]), 4),
            "coolest_c": (totals["coolest_c"], 2),
            "mean_c": (ratio(totals["offset_c_s"], totals["heard_s"]), 2),
            "warmest_c": (totals["warmest_c"], 2),
            "shifted_hours": (timed * totals["shifted_s"] / 3600, 2),
            "delivered_kwh": (delivered_kwh, 3),
            "delivery_share": (ratio(delivered_kwh, np.array(np.nansum(delivered_kwh))), 4),
            "degree_hours": (of_events.pop("degree_hours"), 2),
        }
        counts = {key: totals[key] for key in ("writes", "starts", "overrides")} | of_events
        return [
            {"name": name, "control_group": self.devices[name]["control_group"]}
            | {key: plain(values[place], digits) for key, (values, digits) in figures.items()}
            | {key: _count(values[place]) for key, values in counts.items()}
            for place, name in enumerate(self.names)
        ]

    def _delivered_kwh(self, in_events: Sequence[Columns]) -> Floats:
        """Of the events that have a figure. It is NaN for a home that only helped in others."""
        kwh = np.reshape([event["delivered_kwh"] for event in in_events], (-1, len(self.names)))
        known_kwh = np.nansum(kwh, axis=0)
        return np.where(np.isnan(kwh).any(axis=0) & (known_kwh == 0), np.nan, known_kwh)


def _count(value: float) -> int | None:
    return None if np.isnan(value) else int(value)
