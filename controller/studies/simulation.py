"""`simulate`: one dry run."""

import logging
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, SkipValidation

from controller.config.arguments import File, SiteOrFile, Time, as_site, checked, writable
from controller.config.cautions import warn_of_slips
from controller.config.feeds.series import scenario_epoch_s
from controller.config.site import with_plant, with_strategy
from controller.config.strategies import StrategyClass
from controller.reporting.pages.run import with_report
from controller.reporting.runs import Run
from controller.service import runner

_log = logging.getLogger(__name__)


@checked
def simulate(
    site: SiteOrFile,
    *,
    duration: Time | None = None,
    seed: Annotated[int, Field(ge=0, le=2**62)] | None = None,
    strategy: SkipValidation[str | StrategyClass | None] = None,
    report: File | None = None,
    plant: SkipValidation[str | Callable[..., Any] | None] = None,
) -> Run:
    """Run the cycle on a simulated fleet, and log it in the site's database. Opens no link.

    The arguments are the options of `thermofleet simulate`; `strategy` may also be a class.
    `plant` is a class, or a name as under [simulation].
    """
    site, report = with_plant(with_strategy(as_site(site), strategy), plant), writable(report)
    config = site.config
    warn_of_slips(site, scenario_epoch_s(site))
    has_limit = config.schedule.peak_kw or any(group.limit_kw for group in config.groups.values())
    if not (config.reference or config.prices or config.events or has_limit):
        _log.warning(
            "The fleet is left alone: the site has no [[events]], [reference] or [prices]."
        )
    summary = runner.simulate(site, float(duration) if duration else None, seed)
    return Run(with_report(site, summary, report), site.database)
