"""The fleet now, and whether the service is healthy."""

import math
import time
from collections import deque
from typing import Any

import numpy as np

from controller.alarms import STOPPING
from controller.cycle.decide.supervisor import State
from controller.cycle.status import Context, Status
from controller.reporting.figures import known_mean, plain
from controller.reporting.scoring.tracking import sampled
from controller.scheduling.operator import Operator
from controller.web.views.condition import RECENT_S, condition
from controller.web.views.devices import bands_away, changed, outside_band, unheard
from controller.web.views.events import event_view
from controller.web.views.history import plain_list

_CHART_S = 1800.0
_COLUMNS = ("time_ms", "power_kw", "target_kw", "baseline_kw", "capacity_kw")
_MOST_POINTS = 450


class FleetStatus:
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
        paused, scores = self._operator.paused, [*self._scores[1].values()]
        cycling, shed_kw = self.health()["cycle"], self._recent_shed_kw()
        return self._status[1] | {
            "condition": condition(context, paused, cycling, scores, shed_kw),
            "could_shed_kw": self._could_shed_kw(),
            "follows_signal": context.site.config.reference is not None,
            "has_residents": context.site.config.residents is not None,
            "groups": list(self._roster.groups.names),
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

    def _recent_shed_kw(self) -> float:
        rows = list(self._series.copy())[-math.ceil(RECENT_S / self._period_s) :]
        return known_mean(np.array([baseline - power for _, power, _, baseline, _ in rows]))

    def _could_shed_kw(self) -> float | None:
        """None while nothing could be shed, whatever the homes have stored. The estimate may be an
        hour old, so it is held to what the air conditioners draw now."""
        status, capacity = self._context.mailbox.status, self._operator.scheduler.capacity
        if not (status and capacity and self._roster.drivable.any()):
            return None
        if self._operator.paused or self.health()["faults"]:
            return None
        devices = status.fleet.devices
        return plain(min(capacity.shed_kw, float(devices.power_kw @ devices.load)), 1)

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
        away, outside = bands_away(self._context, status), outside_band(self._context, status)
        away, population = away[~np.isnan(away)], estimate.population
        thinned = rows[:: -math.ceil(len(rows) / _MOST_POINTS)][::-1].T
        return self._scores[1] | {
            **{name: plain(column[-1], 2) for name, column in columns.items()},
            "series": {
                name: plain_list(values)
                for name, values in zip(_COLUMNS[:4], thinned, strict=False)
            },
            "heard": int(fleet.devices.known.sum()),
            "running": int(fleet.devices.running.sum()),
            "shifted": int(fleet.setpoints.shifted.sum()),
            "rooms": np.histogram(away.clip(-1.24, 1.24), np.linspace(-1.25, 1.25, 26))[0].tolist(),
            "rooms_outside": int(outside.sum()) if away.size else None,
            "shifted_outside": int((outside & fleet.setpoints.shifted).sum()),
            "changed": int(changed(status).sum()),
            "unheard": int(unheard(status).sum()),
            "distribution": population
            and {
                "centres_c": plain_list(population.grid.centres_c, 3),
                "counts": [
                    plain_list(counts)
                    for counts in np.sum([c.counts for c in population.clusters], axis=0).reshape(
                        2, -1
                    )
                ],
            },
        }
