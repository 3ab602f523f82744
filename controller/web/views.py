"""What the API shows: plain data, read from the cycle's frozen results."""

import math
import time
from collections import deque
from typing import Any

import numpy as np

from controller.reporting.summary import plain, score_cycles
from controller.service.assembly import Service
from controller.service.clock import stamp_ms
from controller.service.operator import Operator
from db import queries, schema
from db.events import Event

_CHART_S = 1800.0
_COLUMNS = ("time_ms", "power_kw", "target_kw", "baseline_kw", "capacity_kw")
_MOST_POINTS = 450
_BUSY_LINKS = ("link", "journal", "leadership", "take-over", "meter", "defect")


def _plain_list(values: np.ndarray, digits: int = 2) -> list[float | None]:
    return [plain(value, digits) for value in values.tolist()]


def event_view(event: Event) -> dict[str, Any]:
    return {
        key: getattr(event, key) for key in ("id", "source", "start_ms", "end_ms", "shed_kw")
    } | {"cancelled": event.cancelled_ms is not None}


class Views:
    """The status is built once for each cycle, however many dashboards ask for it."""

    def __init__(self, service: Service, operator: Operator) -> None:
        self._service, self._cycle, self._operator = service, service.cycle, operator
        self._period_s = service.site.config.control.period
        self._series: deque[tuple[float, ...]] = deque(maxlen=math.ceil(_CHART_S / self._period_s))
        self._stepped_at = -math.inf
        self._status: tuple[float, dict[str, Any]] = (math.nan, {})
        self._scores: tuple[float, dict[str, Any]] = (-math.inf, {})

    def note_cycle(self, now_s: float) -> None:
        """Called by the loop after each cycle."""
        goal, estimate = self._cycle.goal, self._cycle.estimate
        if goal and estimate:
            target_kw = goal.target_kw if now_s >= self._cycle.control.warmup else math.nan
            powers_kw = (estimate.measured_kw, target_kw, goal.baseline_kw, goal.capacity_kw)
            self._series.append((round(1000 * (self._cycle.feeds.epoch_s + now_s)), *powers_kw))
        self._stepped_at = time.monotonic()

    def health(self) -> dict[str, Any]:
        limit_s = max(3 * self._period_s / (self._cycle.clock.speed or 1), 2.0)
        cycling = time.monotonic() - self._stepped_at < limit_s
        faults = [n for n in self._service.alarms.active() if n.kind in _BUSY_LINKS]
        down = {notice.subject for notice in faults if notice.kind == "link"}
        return {
            "healthy": cycling and not faults,
            "cycle": cycling,
            "leads": self._cycle.dispatcher.may_send(),
            "links": {link.name: link.name not in down for link in self._cycle.links},
            "faults": sorted({notice.kind for notice in faults}),
        }

    def status(self) -> dict[str, Any]:
        if self._status[0] != self._stepped_at:
            self._status = self._stepped_at, self._measured()
        service, cycle = self._service, self._cycle
        since_s = service.scheduler.now_s() - 86400
        return self._status[1] | {
            "site": service.site.name,
            "timezone": service.site.config.site.timezone,
            "mode": "active" if cycle.roster.drivable.any() else "observe",
            "strategy": cycle.control.strategy,
            "state": str(cycle.supervisor.state) if cycle.dispatcher.may_send() else "standby",
            "paused": cycle.supervisor.paused,
            "devices": cycle.roster.size,
            "simulated_devices": int(cycle.roster.simulated.sum()),
            "synthetic_signal": bool(cycle.feeds.playback and cycle.feeds.playback.synthetic),
            "now_ms": round(1000 * service.scheduler.now_s()),
            "capacity": service.scheduler.capacity and vars(service.scheduler.capacity),
            "events": [event_view(e) for e in service.scheduler.events if e.end_s > since_s][-50:],
            "alarms": [vars(notice) for notice in service.alarms.active()[:100]],
        }

    def _measured(self) -> dict[str, Any]:
        scene, estimate, rows = (
            self._cycle.scene,
            self._cycle.estimate,
            np.array(self._series.copy()),
        )
        if scene is None or estimate is None or not rows.size:
            return {}
        columns = dict(zip(_COLUMNS, rows.T, strict=True))
        if time.monotonic() > self._scores[0] + 5:
            scores = score_cycles(columns, self._period_s)[0]
            both = {
                "score_three_part": plain(scores.three_part),
                "score_precision": plain(scores.precision),
            }
            self._scores = time.monotonic(), both
        away = (
            scene.snapshot.temperature_c.value - estimate.occupant_c
        ) / self._cycle.roster.limits.comfort_band_c
        away, population = away[~np.isnan(away)], estimate.population
        thinned = rows[:: -math.ceil(len(rows) / _MOST_POINTS)][::-1].T
        return self._scores[1] | {
            **{name: plain(column[-1], 2) for name, column in columns.items()},
            "series": {
                name: _plain_list(own) for name, own in zip(_COLUMNS[:4], thinned, strict=False)
            },
            "heard": int(scene.devices.known.sum()),
            "running": int(scene.devices.running.sum()),
            "shifted": int(scene.standing.shifted.sum()),
            "rooms": np.histogram(away.clip(-1.24, 1.24), np.linspace(-1.25, 1.25, 26))[0].tolist(),
            "rooms_outside": int((np.abs(away) > 1).sum()) if away.size else None,
            "distribution": population
            and {
                "centres_c": _plain_list(population.grid.centres_c, 3),
                "counts": [
                    _plain_list(own)
                    for own in np.sum([c.counts for c in population.clusters], axis=0).reshape(
                        2, -1
                    )
                ],
            },
        }

    def devices(self, search: str, most: int) -> dict[str, Any]:
        rows = [
            row for name, row in self._operator.rows.items() if search.casefold() in name.casefold()
        ]
        return {"total": len(rows), "devices": self._described(rows[:most])}

    def device(self, row: int, hours: float) -> dict[str, Any]:
        table, names = (
            schema.device_states,
            ["temperature_c", "setpoint_c", "occupant_c", "running"],
        )
        since_ms = stamp_ms(self._cycle.clock, self._cycle.clock.now() - 3600 * hours)
        recent = (table.c.device == row, table.c.time_ms >= since_ms)
        history = queries.numbers(self._service.engine, table, self._service.run.id, names, *recent)
        # The pages show the scenario's time, which on a bench need not be the log's.
        ahead_ms = 1000 * self._cycle.feeds.epoch_s - stamp_ms(self._cycle.clock, 0.0)
        history["time_ms"] = np.round(history["time_ms"] + ahead_ms)
        return self._described([row])[0] | {
            "history": {k: _plain_list(v) for k, v in history.items()}
        }

    def _described(self, rows: list[int]) -> list[dict[str, Any]]:
        cycle, roster = self._cycle, self._cycle.roster
        scene, estimate, left = cycle.scene, cycle.estimate, cycle.guard.budget.last_left
        if scene is None or estimate is None:
            return [{"name": roster.names[row]} for row in rows]
        return [
            {
                "name": roster.names[row],
                "simulated": bool(roster.simulated[row]),
                "temperature_c": plain(scene.snapshot.temperature_c.value[row], 2),
                "setpoint_c": plain(scene.snapshot.setpoint_c.value[row], 2),
                "occupant_c": plain(estimate.occupant_c[row], 2),
                "comfort_band_c": float(roster.limits.comfort_band_c[row]),
                "running": bool(scene.devices.running[row])
                if scene.devices.state_known[row]
                else None,
                "writes_left": max(int(left[row]), 0),
                "opted_out": roster.names[row] in self._operator.opted_out,
                "reason": self._reason(row),
            }
            for row in rows
        ]

    def _reason(self, row: int) -> str:
        """Why a device is, or is not, being used."""
        cycle, scene, situation = self._cycle, self._cycle.scene, self._cycle.situation
        if scene is None or situation is None:
            return "Starting"
        reasons = (
            (scene.standing.shifted[row], "In use: its set-point is shifted"),
            (not cycle.roster.drivable[row], "Only observed"),
            (cycle.roster.names[row] in self._operator.opted_out, "Opted out"),
            (cycle.roster.control_group[row], "In the control group"),
            (scene.snapshot.enabled.value[row] == 0, "Switched off, or in another mode"),
            (not scene.devices.known[row], "Its temperature or state is unknown"),
            (scene.standing.left_alone[row], "Left alone: changed by its occupant, or ignoring us"),
            (not scene.room.usable[row], "Its mode is unknown"),
            (not scene.standing.ready[row], "Waiting for a write to be confirmed"),
            (cycle.guard.budget.last_left[row] < 2, "Its write budget is spent"),
            (not scene.room.unlocked[row], "Its compressor is in its minimum on or off time"),
            (not situation.freedom.can_switch[row], "A switch now would risk its comfort band"),
        )
        return next((text for applies, text in reasons if applies), "Available; not needed now")
