"""GridLAB-D's houses on their transformers, judged by its own power flow."""

from datetime import datetime

import numpy as np

from controller.config.site import changed
from sim_fallback.plants.town import HOUSES_PER_TRANSFORMER
from tests.support.dry import dry_run, uncontrolled_twin
from tests.support.seasons.afternoons import AGREEMENT
from tests.support.sites import make_site

PERIOD_S = 30
LOCKS = {"min_on": "2m", "min_off": "2m"}


def town(folder, data, start, houses, limits_kw=None, metered=False, **tables):
    """With a group for each transformer."""
    groups = {
        f"pole-{number + 1}": {"simulated": HOUSES_PER_TRANSFORMER}
        | ({} if limits_kw is None else {"limit_kw": round(float(limits_kw[number]), 2)})
        | ({"meter": "simulated"} if metered else {})
        for number in range(houses // HOUSES_PER_TRANSFORMER)
    }
    simulation = {"plant": "gridlabd", "devices": houses, "start": datetime.fromisoformat(start)}
    usual = {
        "site": {"timezone": "America/Chicago"},
        "weather": {"file": data / "weather/houston_tx.epw"},
        "control": {"period": PERIOD_S, "warmup": "1h"},
        "limits": AGREEMENT | LOCKS,
        "simulation": simulation | {"whole_fahrenheit": 1},
        "log": {"device_interval": "15m"},
        "groups": groups,
    }
    merged = usual | tables | {name: usual[name] | tables[name] for name in usual.keys() & tables}
    return make_site(folder, **merged)


def transformers_kw(fleet):
    flows = fleet.plant._plant.plant.numbers_of("transformer", "power_out")
    return [flows[f"transformer_{n + 1}"].real / 1000 for n in range(len(flows))]


def highest_quarter_hours_kw(rows_kw, period_s=PERIOD_S):
    """Of any 15 minutes, not only the clock's. `rows_kw` has a column for each group."""
    sums, count = np.cumsum(rows_kw, axis=0), round(900 / period_s)
    return ((sums[count:] - sums[:-count]) / count).max(axis=0)


def left_alone_kw(site, duration_s, seed):
    """Each transformer's power in each step after the warm-up."""
    twin, warmup_s, rows_kw = uncontrolled_twin(site, seed), site.config.control.warmup, []
    for time_s in np.arange(warmup_s, warmup_s + duration_s, PERIOD_S):
        twin.advance(time_s)
        rows_kw.append(transformers_kw(twin))
    twin.close()
    return np.array(rows_kw)


def controlled_kw(site, duration_s, seed, strategy=None):
    """The same under control, to the end of the hand-back; and the summary."""
    rows_kw, warmup_s = [], site.config.control.warmup

    def watch(service, now_s):
        if now_s >= warmup_s:
            rows_kw.append(transformers_kw(service.fleet.plant))

    site = changed(site, control={"strategy": strategy}) if strategy else site
    summary, _ = dry_run(site, duration_s, watch, seed, twin=False)
    return np.array(rows_kw), summary
