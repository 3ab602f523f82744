"""Random sites and events, on which a settlement's interval is tried."""

from datetime import datetime, timedelta

import numpy as np

from controller.reporting.joined import JoinedLog
from controller.reporting.runs import logged_run
from controller.reporting.settlement.from_log import Settler
from db.events import Event
from tests.support.dry import dry_run, uncontrolled_twin
from tests.support.sites import make_site
from tests.support.streets import FLEET_METER, STEADY

PLANTS = {"realistic": {}, "street": FLEET_METER, "other loads": STEADY}


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_tables(seed, data):
    """30 to 500 devices, in steady weather or in Houston's."""
    random = np.random.default_rng(seed)
    start = datetime(2026, 7, 1, 8) + timedelta(
        days=seed % 40, minutes=15 * int(random.integers(32))
    )
    plant = list(PLANTS.values())[seed % 3]
    houston = {"file": data / "weather/houston_tx.epw"}
    return {
        "site": {"timezone": "America/Chicago"},
        "simulation": plant | {"devices": round(between(random, 30, 500)), "start": start},
        "weather": houston if seed % 2 else {"outdoor_c": random.uniform(30, 36)},
    }


def watched(folder, tables, hours, seed):
    """A site that has been left alone for this long."""
    control = {"strategy": "none", "warmup": 0, "period": "20s" if hours < 24 else "60s"}
    site = make_site(folder, control=control, **tables)
    dry_run(site, 3600 * hours, seed=seed, twin=False)
    return site


def placebo(log, history_s, duration_s):
    start_ms = round(1000 * (log.span_s[0] + history_s))
    event = Event("placebo", "api", start_ms, start_ms + round(1000 * duration_s), 10.0)
    return Settler(log, [event], None).rows()[0]


def real_event(folder, data, seed):
    """A shed of 10 to 30 %, pre-cooled for half an hour in every other case."""
    random, tables = np.random.default_rng([seed, 1]), random_tables(seed, data)
    history_s, duration_s = (
        60 * round(between(random, *minutes)) for minutes in ((30, 360), (20, 240))
    )
    precool_s = 1800 * (seed // 2 % 2)
    alone = uncontrolled_twin(make_site(folder, **tables), seed)
    alone.advance(1800)
    start = tables["simulation"]["start"] + timedelta(seconds=history_s + precool_s)
    shed_kw = 2 * alone.audit.energy_kwh * random.uniform(0.1, 0.3)
    site = make_site(
        folder,
        control={"warmup": "20m", "period": "20s", "handback": 0},
        schedule={"precool": precool_s},
        events=[{"start": start, "duration": duration_s, "shed_kw": shed_kw}],
        **tables,
    )
    dry_run(site, history_s + precool_s + duration_s - 1140, seed=seed)
    with logged_run(site, None) as (engine, run):
        log = JoinedLog(engine, run)
        return site, Settler(log, log.events, None).rows()[0]
