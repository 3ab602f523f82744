"""What follows an event."""

from datetime import timedelta

import numpy as np
import pytest

import thermofleet
from sim_fallback.twin import mean_kw
from tests.support.dry import dry_run
from tests.support.seasons.promises import START, site_of
from tests.support.streets import FLEET_METER


def after_an_event(folder, seed, recovery="6h"):
    """The highest quarter hour of the next two hours, over the twin's mean; and the event's row.

    The requests run from a fifth of the baseline to ten times all of it.
    """
    random = np.random.default_rng(seed)
    devices, minutes = int(random.choice([70, 200])), int(random.choice([30, 60, 120]))
    shed_kw = 1.15 * devices * [0.2, 0.4, 10][seed % 3]
    site = site_of(
        folder,
        [{}, FLEET_METER][seed % 2] | {"devices": devices},
        3000,
        control={"warmup": 3000, "period": "10s", "handback": 0},
        schedule={"recovery": recovery},
        events=[
            {"start": START + timedelta(minutes=10), "duration": 60 * minutes, "shed_kw": shed_kw}
        ],
    )
    end_s, targets_kw = 3600 + 60 * minutes, []
    _, service = dry_run(
        site,
        end_s + 7200 - 3000,
        lambda running, _: targets_kw.append(running.context.mailbox.status.target.target_kw),
        seed,
        twin=False,
    )
    assert np.nanmin(targets_kw) >= 0
    plant = service.fleet.plant
    (twin := plant.left_alone()).advance(end_s + 7200)
    peaks_kw = [mean_kw(plant, s, s + 900) for s in range(end_s, end_s + 6301, 150)]
    share = max(peaks_kw) / mean_kw(twin, end_s, end_s + 7200) - 1
    (row,) = thermofleet.settle(site.path)["events"]
    told = row["rebound_quarter_hour_share"], row["rebound_note"]
    print("FIGURE", seed, devices, minutes, shed_kw, row["delivered_kw"], round(share, 3), *told)
    return share, row


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(104, marks=pytest.mark.long),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(105, 116)),
    ],
)
def test_the_rebound_is_bounded_or_explained(tmp_path, seed):
    share, row = after_an_event(tmp_path, seed)
    assert share <= 0.15 or "comfort" in row["rebound_note"]


@pytest.mark.slow
def test_a_recovery_that_is_too_short_is_named(tmp_path):
    share, row = after_an_event(tmp_path, 104, recovery="1h")
    assert share > 0.15
    assert "recovery" in row["rebound_note"]
