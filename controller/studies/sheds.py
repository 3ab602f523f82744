"""How much the fleet can shed, found by asking its copies for all that they draw."""

import logging
from datetime import UTC, datetime
from typing import Any

from controller.config.schema import EventSection
from controller.cycle.status import Status
from controller.scheduling.availability import Cause
from controller.service import runner
from controller.studies.copies import Copies, Surety
from controller.studies.hindrances import Hindrances
from controller.studies.survey import Survey
from sim_fallback.twin import mean_kw

_log = logging.getLogger(__name__)

_MARGINS = {0.25: 0.92, 0.5: 0.92, 1.0: 0.84, 2.0: 0.79, 4.0: 0.76}
"""By the hours. Houses are fitted to foresee half an hour, and their slow storage is less sure."""
_COARSE_CUT = 0.1
"""Coarse, polled or mute thermostats tell less of their houses."""
_COUNTS_AS_MET = 0.95
_PERIOD_S = 15.0


def find_sheds(found: Survey, copies: Copies, surety: Surety) -> list[dict[str, Any]]:
    """From the survey's start, without pre-cooling. Delivery is against an uncontrolled twin."""
    _log.info("Trying sheds on copies of the fleet, which takes about a minute.")
    # A quarter hour varies the most by chance, and costs the least.
    lengths = [list(_MARGINS)] * surety.trials + [[min(_MARGINS)]] * 2 * surety.trials
    trials = [_trial(found, copies, seed, hours) for seed, hours in enumerate(lengths)]
    rows: list[dict[str, Any]] = []
    for hours, margin in _MARGINS.items():
        results_kw = [trial[hours][0] for trial in trials if hours in trial]
        causes = [trial[hours][1] for trial in trials if hours in trial]
        sure_kw = margin * surety.least(results_kw) / _COUNTS_AS_MET
        sure_kw *= 1 - _COARSE_CUT * copies.coarse_share
        kw = max(min([sure_kw, *(row["kw"] for row in rows)]), 0.0)
        cause = found.available.blame(max(causes, key=causes.count), if_driven=True)
        rows.append(
            {"hours": hours, "kw": round(kw, 2), "cause": cause.text, "setting": cause.setting}
        )
        _log.debug("For %g h, the trials shed %s kW.", hours, [round(kw, 1) for kw in results_kw])
    return rows


def _trial(
    found: Survey, copies: Copies, seed: int, hours: list[float]
) -> dict[float, tuple[float, Cause]]:
    """Such a shed does not save itself for later, so one run serves for every length."""
    first_s, ends_s = copies.warmup_s, [copies.warmup_s + 3600 * own for own in hours]
    event = EventSection(
        start=datetime.fromtimestamp(found.start_s, UTC),
        duration=ends_s[-1] - first_s,
        shed_kw=copies.share * float(found.view.houses.power_kw.sum()),
    )
    causes: dict[float, Cause] = {}
    with copies.service(seed, found.start_s, _PERIOD_S, events=[event]) as service:
        hindrances, plant = Hindrances(service.context.roster), service.fleet.plant

        def watch(status: Status) -> None:
            hindrances.watch(status)
            causes.update({end_s: hindrances.main for end_s in ends_s if status.time_s < end_s})

        runner.drive(service, ends_s[-1], [watch])
    assert plant is not None
    (twin := plant.left_alone()).advance(ends_s[-1])
    saved_kw = (mean_kw(twin, first_s, end_s) - mean_kw(plant, first_s, end_s) for end_s in ends_s)
    results = zip(hours, saved_kw, ends_s, strict=True)
    return {own: (kw / copies.share, causes[end_s]) for own, kw, end_s in results}
