"""Dry runs of the service on simulated copies of a surveyed fleet.

Batteries know nothing of lock times, write budgets or delay, so every promise is tried this way.
A copy has the fitted houses, and each device's compressor, step, reports and limits.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from controller.config.feeds.series import Feeds, Playback
from controller.config.keys.feeds import Weather
from controller.config.keys.groups import SIMULATED_METER, Group
from controller.config.keys.simulation import Simulation
from controller.config.site import Site, changed
from controller.config.wiring import Wiring
from controller.cycle.requests import Switches
from controller.service import runner
from controller.service.assembly import Service
from controller.studies.survey import Survey, scratch
from device_drivers.types import Bools, Compressor, Floats, Ints
from estimator.thermal import power_factor
from sim_fallback.options import Hardware, HouseRates, Reporting

_WARMUP_S, _COARSE_WARMUP_S = 1500.0, 3000.0
"""Thermostats must have been seen to switch before much can be asked of them."""
_MOST_DEVICES = 200
_FIRST_SEED = 10**6


@dataclass(frozen=True)
class Surety:
    """How sure a promise must be, and from how many dry runs that is judged."""

    confidence: float
    trials: int

    def least(self, results: list[float]) -> float:
        """If results are normal, a new one is above this with the wanted probability."""
        k = float(stats.t.ppf(self.confidence, len(results) - 1)) * math.sqrt(1 + 1 / len(results))
        return float(np.mean(results) - k * np.std(results, ddof=1))


class _TrialFeeds(Feeds):
    """The survey's forecast; where that has nothing, the weather stays as the site's key says."""

    def __init__(self, site: Site, epoch_s: float, found: Survey | None) -> None:
        super().__init__(changed(site, reference=None), epoch_s, dry=True)
        self._found = found

    def outdoor_c(self, time_s: float) -> float:
        view = self._found and self._found.view
        value_c = view.outdoor_c(self.epoch_s + time_s) if view else math.nan
        return super().outdoor_c(time_s) if math.isnan(value_c) else value_c


def _sampled_groups(site: Site, found: Survey, rows: Ints, drawn_kw: Floats) -> dict[str, Group]:
    """Each leaves the sampled `rows` their share of what its air conditioners may draw."""
    groups, is_sampled = found.roster.groups, np.isin(np.arange(drawn_kw.size), rows)
    shares = groups.sums(drawn_kw * is_sampled) / groups.sums(drawn_kw).clip(min=1e-9)
    limits_kw = found.view.limits.lowest_kw(found.start_s, found.start_s + 1) - found.view.other_kw
    counts = np.bincount(groups.chain[-1, rows], minlength=groups.count)
    return {
        name: Group(
            parent=group.parent,
            limit_kw=max(share * limit_kw, 1e-3) if share and math.isfinite(limit_kw) else None,
            meter=group.meter and SIMULATED_METER,
            simulated=0 if site.config.devices else count,
        )
        for (name, group), share, limit_kw, count in zip(
            site.config.groups.items(), shares, limits_kw, counts.tolist(), strict=False
        )
    }


class Copies:
    """An even sample stands for a large fleet, and draws `share` of its power. Only `driven`
    devices are shifted. `count` is the number of dry runs so far."""

    def __init__(self, site: Site, found: Survey, driven: Bools) -> None:
        houses, config = found.view.houses, site.config
        rows = np.flatnonzero(houses.enabled)
        self._rows = rows = rows[:: -(-rows.size // _MOST_DEVICES)]
        self.count, self._found, self._left_out = 0, found, ~driven[rows]
        drawn_kw = houses.drawn_kw(houses.duty(houses.outdoor_c, found.start_s).clip(0.01))
        self.share = float(drawn_kw[rows].sum() / drawn_kw.sum())
        real = rows.tolist() if config.devices else []
        left = (found.roster.limits.writes_per_day - found.written).clip(min=0).astype(int)
        devices = [
            config.devices[row].model_copy(update={"writes_per_day": int(left[row])})
            for row in real
        ]
        simulation = Simulation(
            devices=rows.size - len(real),
            hysteresis=float(np.median(houses.hysteresis_c).clip(0.05, 1.5)),
            meter=config.dry_run_has_meter,
            load="cooling" if found.roster.cools else "heating",
            **config.simulation.model_dump(include={"agents", "latency", "loss", "locks"}),
        )
        if found.latency_s.size:
            latency_s = np.percentile(found.latency_s, [5, 95]).tolist()
            simulation = simulation.model_copy(update={"latency": latency_s})
        told = found.reporting
        coarse = (told.display_c > 0.3) | ~np.isnan(told.poll_s) | told.mute
        self.warmup_s = _COARSE_WARMUP_S if coarse[rows].mean() > 0.2 else _WARMUP_S
        control: dict[str, Any] = {"warmup": self.warmup_s, "handback": 0.0}
        control |= {
            "control_group": None,
            "redraw_control_group": False,
            "control_group_seed": None,
        }
        if config.control.strategy == "none":
            control["strategy"] = "priority-stack"
        bare = changed(site, prices=None, reference=None, events=[], schedule={"peak_kw": None})
        groups = _sampled_groups(site, found, rows, drawn_kw)
        bare = replace(bare, config=bare.config.model_copy(update={"groups": groups}))
        self._site = replace(
            changed(bare, devices=devices, simulation=simulation, control=control),
            wiring=Wiring(devices=[site.wiring.devices[row] for row in real]),
            own_plant=None,
        )

    @contextlib.contextmanager
    def service(
        self,
        seed: int,
        start_s: float,
        period_s: float,
        playback: Playback | None = None,
        outdoor_c: float | None = None,
        **tables: Any,
    ) -> Iterator[Service]:
        """Its warm-up ends at `start_s`. Without `outdoor_c`, the weather is as forecast."""
        self.count, epoch_s = self.count + 1, start_s - self.warmup_s
        usual_c = self._found.view.houses.outdoor_c if outdoor_c is None else outdoor_c
        site = changed(
            self._site,
            control={"period": max(period_s, self._site.config.control.period)},
            simulation={"start": datetime.fromtimestamp(epoch_s, UTC)},
            weather=Weather(outdoor_c=usual_c),
            **tables,
        )
        feeds = _TrialFeeds(site, epoch_s, self._found if outdoor_c is None else None)
        feeds.playback, fitted = playback, partial(self._hardware, epoch_s=epoch_s)
        with (
            scratch(site) as scratch_site,
            runner.dry_service(
                scratch_site, _FIRST_SEED + seed, feeds, fitted=fitted, silent=True
            ) as service,
        ):
            service.context.mailbox.ask(Switches(False, self._left_out))
            # A trial has no time to pre-cool in, and the stack needs no population model.
            stack = site.config.control.strategy == "priority-stack"
            service.jobs.drop("capacity and schedule", *["population model"] * stack)
            yield service

    def _hardware(self, hardware: Hardware, epoch_s: float) -> Hardware:
        found, rows = self._found, self._rows
        houses, plates, step_c = found.view.houses, found.roster.plates, found.step_c[rows]
        models = houses.models.take(rows)
        # One house's log says little of its slow storage, and its errors would not average out.
        mass_air = np.full(rows.size, stats.gmean(models.mass_air))
        models = replace(models, mass_air=mass_air)
        # A copy's power follows the weather, also where the site has none.
        cools = replace(plates, follows_weather=plates.sign > 0)
        factor = power_factor(houses.outdoor_c, plates) / power_factor(houses.outdoor_c, cools)
        origin_c, setpoint_c = hardware.origin_c, houses.setpoint_c[rows]
        kinds: list[Compressor] = [
            "inverter"
            if plates.inverter[row]
            else "two-stage"
            if plates.two_stage[row]
            else "on-off"
            for row in rows
        ]
        return replace(
            hardware,
            houses=HouseRates(**vars(models), hour=epoch_s % 86400 / 3600),
            reporting=Reporting(*(column[rows] for column in vars(found.reporting).values())),
            compressors=dict(enumerate(kinds)),
            rated_kw=(factor * houses.power_kw)[rows],
            setpoint_c=origin_c + np.round((setpoint_c - origin_c) / step_c) * step_c,
            step_c=step_c,
        )
