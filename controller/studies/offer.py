"""The regulation capacity that the fleet can keep, searched for by dry runs of its copies."""

import bisect
import functools
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controller.config.feeds.series import Feeds, Playback
from controller.config.keys.degrees import shown_temperature
from controller.config.keys.feeds import Reference
from controller.config.site import Site, changed
from controller.inputs.synthetic import synthetic_signal
from controller.reporting.scoring.scores import PASS_MARK
from controller.scheduling.commitments import fleet_battery
from controller.scheduling.forecast import Horizon
from controller.service import runner
from controller.studies.copies import Copies, Surety
from controller.studies.survey import Survey
from device_drivers.types import Floats

_log = logging.getLogger(__name__)

_TRIAL_S, _PERIOD_S = 1800.0, 4.0
_SHARES = (1 / 16, *(k / 8 for k in range(1, 9)))
_PROMISING, _LEAST_TRIALS, _MOST_TRIED_IN_FULL = PASS_MARK + 0.03, 3, 4
_MARGIN = 0.9
"""A commitment lasts longer than a trial, and the fits are not the houses."""
_FULL_HOURS = 1 / 3
"""Real signals now and then stay at one end for this long, which a few trials would miss."""
_LEVEL_SPACING_C = 4.0


@dataclass(frozen=True)
class Offer:
    """`offer_kw` has one entry for each step of the horizon."""

    offer_kw: Floats
    writes_per_device_hour: float


def find_offer(
    site: Site, found: Survey, copies: Copies, horizon: Horizon, surety: Surety
) -> Offer:
    """Searched at up to three outdoor temperatures, as a share of the smaller of the baseline
    and the headroom above it. Nothing is tried that the battery could not hold."""
    down_kw, up_kw = -horizon.devices.low_kw.sum(axis=0), horizon.devices.high_kw.sum(axis=0)
    reach_kw = horizon.weight * np.minimum(down_kw, up_kw).clip(min=0)
    order = np.argsort(horizon.outdoor_c)
    levels = min(1 + round(float(np.ptp(horizon.outdoor_c)) / _LEVEL_SPACING_C), 3)
    steps = (
        order[np.linspace(0, order.size - 1, levels).round().astype(int)]
        if levels > 1
        else order[-1:]
    )
    battery = fleet_battery(horizon)
    held_kw = np.minimum(battery.high_kwh[0], -battery.low_kwh[0]).clip(min=0) / _FULL_HOURS
    most = min(float(np.max(held_kw / _MARGIN / reach_kw.clip(min=1e-9))), 1.0)
    trial = _Trials(site, found, copies, horizon, surety)
    shares = [most * trial.largest_share(k, most * float(reach_kw[k])) for k in steps.tolist()]
    share = np.interp(horizon.outdoor_c, horizon.outdoor_c[steps], shares)
    return Offer(np.minimum(_MARGIN * share * reach_kw, held_kw), trial.writes)


def _score(summary: runner.Summary) -> float:
    return float(min(summary["score_three_part"] or 0.0, summary["score_precision"] or 0.0))


class _Trials:
    def __init__(
        self, site: Site, found: Survey, copies: Copies, horizon: Horizon, surety: Surety
    ) -> None:
        self.writes, config = 0.0, site.config
        self._copies, self._horizon, self._surety = copies, horizon, surety
        self._unit = config.site.unit
        self._recorded: Playback | None = None
        if config.reference and config.reference.kind == "regulation" and config.reference.file:
            replaying = changed(
                site, weather=None, prices=None, reference={"replay": True, "skip": 0.0}
            )
            self._recorded = Feeds(replaying, found.start_s, dry=True).playback

    def largest_share(self, step: int, most_kw: float) -> float:
        """One run at each share finds the likely edge. From there down, each is tried in full."""

        @functools.cache
        def run(share: float, seed: int) -> runner.Summary:
            return self._run(step, share * most_kw, seed)

        def is_hopeless(share: float) -> bool:
            return most_kw <= 0 or _score(run(share, 0)) < _PROMISING

        outdoors = shown_temperature(self._horizon.outdoor_c[step], self._unit)
        promising = len(_SHARES)
        if is_hopeless(_SHARES[-1]):
            promising = bisect.bisect(_SHARES, False, hi=promising - 1, key=is_hopeless)
        for share in _SHARES[:promising][::-1][:_MOST_TRIED_IN_FULL]:
            holds = self._holds(run(share, seed) for seed in range(self._surety.trials))
            verdict = "passes" if holds else "fails"
            _log.info("At %s, an offer of %.0f kW %s.", outdoors, share * most_kw, verdict)
            if holds:
                return share
        _log.warning(
            "At %s no offer passes with that confidence, so it is 0. A small fleet may "
            "pass with a lower --confidence, more --trials, or its own signal as reference.",
            outdoors,
        )
        return 0.0

    def _holds(self, runs: Iterable[runner.Summary]) -> bool:
        """It takes no more runs than it needs to be sure."""
        scores, writes = [], []
        for summary in runs:
            scores.append(_score(summary))
            writes.append(summary["writes_per_device_hour"])
            if scores[-1] < PASS_MARK:
                return False
            if len(scores) >= _LEAST_TRIALS and self._surety.least(scores) >= PASS_MARK:
                self.writes = float(np.mean(writes))
                return True
        return False

    def _run(self, step: int, capacity_kw: float, seed: int) -> runner.Summary:
        copies, horizon = self._copies, self._horizon
        with copies.service(
            seed,
            float(horizon.times_s[step]),
            _PERIOD_S,
            self._signal(seed),
            float(horizon.outdoor_c[step]),
            reference=Reference(synthetic=True, capacity_kw=capacity_kw * copies.share),
        ) as service:
            return runner.finish(
                service, runner.drive(service, copies.warmup_s + _TRIAL_S), twin=False
            )

    def _signal(self, seed: int) -> Playback:
        """Spread over the site's own recording if it has one, and else a harsh synthetic signal."""
        recorded = self._recorded
        if recorded is None or recorded.series.end_s - recorded.series.times_s[0] < _TRIAL_S:
            return Playback(synthetic_signal(seed + 1, harsh=True), 0.0, math.inf, synthetic=True)
        first_s, last_s = float(recorded.series.times_s[0]), recorded.series.end_s - _TRIAL_S
        return replace(
            recorded,
            origin_s=first_s
            + (last_s - first_s) * seed / self._surety.trials
            - self._copies.warmup_s,
        )
