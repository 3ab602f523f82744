"""What the API shows: plain data, read from the published status."""

import math
import re
import time
from collections import deque
from typing import Any, Literal

import numpy as np

from controller.alarms import STOPPING
from controller.cycle.decide.supervisor import State
from controller.cycle.status import Context, Status
from controller.reporting.figures import plain
from controller.reporting.scoring.tracking import sampled
from controller.scheduling.operator import Operator
from controller.web.history import device_history, plain_list
from db.events import Event

_CHART_S = 1800.0
_COLUMNS = ("time_ms", "power_kw", "target_kw", "baseline_kw", "capacity_kw")
_MOST_POINTS = 450

Sort = Literal["name", "temperature_c", "setpoint_c", "running", "writes_left", "reason"]


def event_view(event: Event) -> dict[str, Any]:
    kind = "most" if event.most else "kw"
    return {key: getattr(event, key) for key in ("id", "source", "start_ms", "end_ms")} | {
        "kind": "offset" if event.offset_c else kind,
        "shed_kw": event.asked_kw,
        "offset_c": event.offset_c,
        "group": event.group_name,
        "cancelled": event.cancelled_ms is not None,
        "open": event.is_open,
    }


class Views:
    """The status is built once for each cycle, however many dashboards ask for it."""

    def __init__(self, context: Context, operator: Operator, links: list[str]) -> None:
        self._context, self._operator, self._links = context, operator, links
        self._roster, self._period_s = context.roster, context.run.period_s
        self._series: deque[tuple[float, ...]] = deque(maxlen=math.ceil(_CHART_S / self._period_s))
        self._stepped_at = -math.inf
        self._status: tuple[float, dict[str, Any]] = (math.nan, {})
        self._scores: tuple[float, dict[str, Any]] = (-math.inf, {})

    def watch(self, status: Status) -> None:
        target, warming = status.target, status.decision.state is State.WARMUP
        target_kw = math.nan if warming else target.target_kw
        powers_kw = (status.estimate.measured_kw, target_kw, target.baseline_kw, target.capacity_kw)
        self._series.append(
            (round(1000 * (self._context.feeds.epoch_s + status.time_s)), *powers_kw)
        )
        self._stepped_at = time.monotonic()

    def health(self) -> dict[str, Any]:
        limit_s = max(3 * self._period_s / (self._context.clock.speed or 1), 2.0)
        cycling = time.monotonic() - self._stepped_at < limit_s
        faults = [n for n in self._context.alarms.active() if n.kind in STOPPING]
        down = {notice.subject for notice in faults if notice.kind == "link"}
        status = self._context.mailbox.status
        return {
            "healthy": cycling and not faults,
            "cycle": cycling,
            "leads": status is not None and status.controls.leads,
            "links": {name: name not in down for name in self._links},
            "faults": sorted({notice.kind for notice in faults}),
        }

    def status(self) -> dict[str, Any]:
        if self._status[0] != self._stepped_at:
            self._status = self._stepped_at, self._measured()
        context, scheduler = self._context, self._operator.scheduler
        since_s, status, state = context.utc_s() - 86400, context.mailbox.status, State.WARMUP
        if status:
            state = status.decision.state if status.controls.leads else State.STANDBY
        return self._status[1] | {
            "site": context.site.name,
            "timezone": context.site.config.site.timezone,
            "unit": context.site.config.site.unit,
            "mode": "active" if self._roster.drivable.any() else "observe",
            "strategy": context.site.config.control.strategy,
            "state": str(state),
            "paused": self._operator.paused,
            "devices": self._roster.size,
            "simulated_devices": int(self._roster.simulated.sum()),
            "synthetic_signal": bool(context.feeds.playback and context.feeds.playback.synthetic),
            "run": context.run.id,
            "now_ms": round(1000 * context.utc_s()),
            "capacity": scheduler.capacity and vars(scheduler.capacity),
            "events": [event_view(e) for e in scheduler.events if e.end_s > since_s][-50:],
            "alarms": [vars(notice) for notice in context.alarms.active()[:100]],
        }

    def _measured(self) -> dict[str, Any]:
        status, rows = self._context.mailbox.status, np.array(self._series.copy())
        if status is None or not rows.size:
            return {}
        fleet, estimate = status.fleet, status.estimate
        columns = dict(zip(_COLUMNS, rows.T, strict=True))
        if time.monotonic() > self._scores[0] + 5:
            scores = sampled([columns], self._period_s).scores()
            both = {
                "score_three_part": plain(scores.three_part),
                "score_precision": plain(scores.precision),
            }
            self._scores = time.monotonic(), both
        away = (
            fleet.snapshot.temperature_c.value - estimate.occupant_c
        ) / self._roster.limits.comfort_band_c
        away, population = away[~np.isnan(away)], estimate.population
        thinned = rows[:: -math.ceil(len(rows) / _MOST_POINTS)][::-1].T
        return self._scores[1] | {
            **{name: plain(column[-1], 2) for name, column in columns.items()},
            "series": {
                name: plain_list(own) for name, own in zip(_COLUMNS[:4], thinned, strict=False)
            },
            "heard": int(fleet.devices.known.sum()),
            "running": int(fleet.devices.running.sum()),
            "shifted": int(fleet.setpoints.shifted.sum()),
            "rooms": np.histogram(away.clip(-1.24, 1.24), np.linspace(-1.25, 1.25, 26))[0].tolist(),
            "rooms_outside": int((np.abs(away) > 1).sum()) if away.size else None,
            "distribution": population
            and {
                "centres_c": plain_list(population.grid.centres_c, 3),
                "counts": [
                    plain_list(own)
                    for own in np.sum([c.counts for c in population.clusters], axis=0).reshape(
                        2, -1
                    )
                ],
            },
        }

    def devices(
        self, search: str, most: int, offset: int = 0, sort: Sort | None = None, down: bool = False
    ) -> dict[str, Any]:
        """Numbers in names sort as numbers, and what is unknown comes last."""
        wanted = search.casefold()
        rows = [row for name, row in self._operator.rows.items() if wanted in name.casefold()]
        if sort and (status := self._context.mailbox.status):
            keys = {row: self._sort_key(status, sort, row) for row in rows}
            known = sorted(
                (r for r in rows if keys[r] == keys[r]), key=keys.__getitem__, reverse=down
            )
            rows = known + [row for row in rows if keys[row] != keys[row]]
        return {"total": len(rows), "devices": self._described(rows[offset : offset + most])}

    def _sort_key(self, status: Status, sort: Sort, row: int) -> Any:
        if sort == "name":
            return re.sub(r"\d+", lambda own: own[0].zfill(20), self._roster.names[row].casefold())
        if sort == "reason":
            return self._reason(status, row)
        if sort == "writes_left":
            return status.fleet.leeway.writes_left[row]
        return getattr(status.fleet.snapshot, sort).value[row]

    def device(self, row: int, hours: float) -> dict[str, Any]:
        history = device_history(self._context, self._roster.names[row], hours)
        return self._described([row])[0] | {"history": history}

    def _described(self, rows: list[int]) -> list[dict[str, Any]]:
        roster, status = self._roster, self._context.mailbox.status
        if status is None:
            return [{"name": roster.names[row]} for row in rows]
        fleet, estimate, left = status.fleet, status.estimate, status.fleet.leeway.writes_left
        group_names = [*roster.groups.names, None]
        return [
            {
                "name": roster.names[row],
                "simulated": bool(roster.simulated[row]),
                "group": group_names[roster.groups.chain[-1, row]],
                "temperature_c": plain(fleet.snapshot.temperature_c.value[row], 2),
                "setpoint_c": plain(fleet.snapshot.setpoint_c.value[row], 2),
                "occupant_c": plain(estimate.occupant_c[row], 2),
                "comfort_band_c": float(roster.limits.comfort_band_c[row]),
                "running": bool(fleet.devices.running[row])
                if fleet.devices.state_known[row]
                else None,
                "writes_left": max(int(left[row]), 0),
                "opted_out": roster.names[row] in self._operator.opted_out,
                "level": "gentle" if roster.names[row] in self._operator.gentle else "usual",
                "reason": self._reason(status, row),
            }
            for row in rows
        ]

    def _reason(self, status: Status, row: int) -> str:
        """Why a device is, or is not, being used."""
        fleet, situation = status.fleet, status.decision.situation
        reasons = (
            (status.held[row], "Held back, to keep its group within its limit"),
            (fleet.setpoints.shifted[row], "In use: its set-point is shifted"),
            (not self._roster.drivable[row], "Only observed"),
            (self._roster.names[row] in self._operator.opted_out, "Opted out"),
            (self._operator.skips(self._roster.names[row]), "Left out today, by its resident"),
            (status.controls.excluded[row], "Leaving the site"),
            (self._roster.control_group[row], "In the control group"),
            (fleet.snapshot.enabled.value[row] == 0, "Switched off, or in another mode"),
            (not fleet.devices.known[row], "Its temperature or state is unknown"),
            (
                fleet.setpoints.left_alone[row],
                "Left alone: changed by its occupant, ignoring us, or not restorable",
            ),
            (not fleet.leeway.usable[row], "Its mode is unknown"),
            (not fleet.setpoints.ready[row], "Waiting for the device to confirm its state"),
            (fleet.leeway.writes_left[row] < 2, "Its write budget is spent"),
            (not fleet.leeway.unlocked[row], "Its compressor is in its minimum on or off time"),
            (not situation.freedom.can_switch[row], "A switch now would risk its comfort band"),
        )
        return next((text for applies, text in reasons if applies), "Available; not needed now")
