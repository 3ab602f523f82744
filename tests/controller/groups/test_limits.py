"""Rule 11 for groups, by the plant's true power beside its twin's."""

from functools import partial

import numpy as np
import pytest

from controller.config.site import with_strategy
from db.grid_limits import GridLimit
from tests.support.dry import dry_run, status_of, uncontrolled_twin
from tests.support.erratic import Erratic
from tests.support.seasons.transformers import highest_quarter_hours_kw
from tests.support.sites import make_site

PERIOD_S, POLES, HOMES = 10, 4, 10
START, WARMUP_S = "2026-07-15T14:30", 1800
EVENT = {"start": "2026-07-15T16:00", "duration": "1h", "shed_kw": 12}
SLOW_WAVE = "\n".join(f"{np.sin(2 * np.pi * step / 360):.3f}" for step in range(1500))
ASKED = {
    "event": {"events": [EVENT]},
    "setback": {"events": [EVENT], "control": {"strategy": "setback"}},
    "regulation": {"reference": {"file": "wave.txt", "step": 10, "capacity": "50%"}},
    "power": {"reference": {"kind": "power", "file": "much.txt", "step": 3600}},
}


def street(folder, limits_kw=(), meter=None, above=None, **tables):
    """Four poles, of which the first have these limits. The first two may have a feeder `above`."""
    (folder / "wave.txt").write_text(SLOW_WAVE)
    (folder / "much.txt").write_text("90\n90\n20\n90\n90\n")
    groups = {f"pole-{n}": {"simulated": HOMES} for n in range(POLES)}
    for group, limit_kw in zip(groups.values(), limits_kw, strict=False):
        group |= {"limit_kw": round(float(limit_kw), 2)} | ({"meter": meter} if meter else {})
    if above:
        groups["feeder"] = above
        groups["pole-0"]["parent"] = groups["pole-1"]["parent"] = "feeder"
    usual = {
        "control": {"period": PERIOD_S, "warmup": WARMUP_S} | tables.pop("control", {}),
        "simulation": {"devices": POLES * HOMES, "start": START},
        "limits": {"max_offset": 2, "comfort_band": 3},
        "groups": groups,
    }
    return make_site(folder, **usual | tables)


def poles_kw(plant):
    return plant.device_kw().reshape(POLES, HOMES).sum(axis=1)


def controlled(site, duration_s, watch=None):
    """Each pole's power in each cycle to the end of the hand-back, and the summary."""
    rows_kw = []

    def note(service, now_s):
        if now_s >= WARMUP_S:
            rows_kw.append(poles_kw(service.fleet.plant))
        if watch:
            watch(service, now_s)

    summary, _ = dry_run(site, duration_s, note, seed=14, twin=False)
    return np.array(rows_kw), summary


def highest_kw(rows_kw):
    return highest_quarter_hours_kw(rows_kw, PERIOD_S)


@pytest.fixture(scope="module")
def alone_kw(tmp_path_factory):
    twin, rows_kw = uncontrolled_twin(street(tmp_path_factory.mktemp("alone")), 14), []
    for time_s in range(WARMUP_S, WARMUP_S + 4 * 3600, PERIOD_S):
        twin.advance(time_s)
        rows_kw.append(poles_kw(twin))
    return np.array(rows_kw)


@pytest.mark.long
@pytest.mark.parametrize("asked", ASKED)
def test_a_limit_that_the_twin_just_keeps_holds_whatever_is_asked(tmp_path, alone_kw, asked):
    limits_kw, shares = highest_kw(alone_kw), {}
    cases = {
        "free": ([], None),
        "metered": (limits_kw, "simulated"),
        "estimated": (limits_kw, None),
    }
    for case, given in cases.items():
        rows_kw, summary = controlled(street(tmp_path, *given, **ASKED[asked]), 3 * 3600)
        shares[case] = (highest_kw(rows_kw) / limits_kw).max()
        assert (summary["caused_short_cycles"], summary["pending"]) == (0, 0)
    print("FIGURE", asked, shares)
    assert shares["free"] > 1.1
    assert shares["metered"] <= 1.05
    assert shares["estimated"] <= 1.1


@pytest.mark.long
@pytest.mark.parametrize(
    "moves",
    [
        [("switch", 1.0, 0.0), ("switch", 0.0, 1.0)],
        [("offset", 2.0, 0.0), ("offset", -2.0, 0.0)],
        [("toggle", 0.0, 0.0), ("nudge", -3, 2)],
    ],
)
def test_it_holds_against_a_strategy_that_ignores_it(tmp_path, alone_kw, moves):
    limits_kw = highest_kw(alone_kw)
    site = street(
        tmp_path, limits_kw, "simulated", control={"handback": "1h"}, **ASKED["regulation"]
    )
    rows_kw, _ = controlled(with_strategy(site, partial(Erratic, moves, 1800, 1)), 2 * 3600)
    assert (highest_kw(rows_kw) <= 1.05 * limits_kw).all()


@pytest.mark.long
def test_a_feeders_limit_holds_in_the_hand_back(tmp_path, alone_kw):
    limit_kw = highest_kw(alone_kw[:, :2].sum(axis=1))
    shares = []
    for feeder in ({"other_load_kw": 10}, {"other_load_kw": 10, "limit_kw": limit_kw + 10}):
        rows_kw, _ = controlled(street(tmp_path, above=feeder, **ASKED["setback"]), 2 * 3600 - 300)
        shares.append(highest_kw(rows_kw[:, :2].sum(axis=1)) / limit_kw)
    assert shares[0] > 1.2
    assert shares[1] <= 1.1


def test_the_rest_of_the_fleet_makes_up_for_a_full_group(tmp_path, alone_kw):
    more_kw = 1.2 * alone_kw.sum(axis=1).mean()
    (tmp_path / "more.txt").write_text(f"{more_kw:.1f}\n" * 3)
    reference = {"kind": "power", "file": "more.txt", "step": 3600}
    limit_kw = alone_kw[:, 0].mean()
    rows_kw, _ = controlled(street(tmp_path, [limit_kw], "simulated", reference=reference), 1800)
    each_kw = rows_kw[30:180].mean(axis=0)
    assert each_kw[0] <= 1.05 * limit_kw
    assert each_kw.sum() == pytest.approx(more_kw, rel=0.03)


@pytest.mark.long
def test_a_group_is_held_at_its_limit_and_not_far_below(tmp_path, alone_kw):
    limits_kw = 0.8 * alone_kw.mean(axis=0)
    rows_kw, _ = controlled(street(tmp_path, limits_kw, "simulated", control={"handback": 0}), 5400)
    assert (highest_kw(rows_kw[:540]) <= 1.05 * limits_kw).all()
    assert rows_kw[:540].mean() >= 0.8 * limits_kw.mean()


@pytest.mark.long
def test_a_limit_that_comfort_forbids_is_said_ahead_and_comfort_wins(tmp_path, alone_kw):
    limit_kw, first, from_s = round(0.5 * alone_kw[:, 0].mean(), 1), {}, 2 * 3600

    def watch(service, now_s):
        if now_s == WARMUP_S:
            start_ms = round(1000 * (service.context.feeds.epoch_s + from_s))
            limit = GridLimit("test", "pole-0", start_ms, start_ms + 4 * 3600_000, limit_kw)
            service.scheduler.set_limits([limit])
        for notice in service.context.alarms.active():
            first.setdefault((notice.kind, notice.subject), (now_s, notice.message))

    _, summary = controlled(street(tmp_path, [500, 500]), 5 * 3600, watch)
    (warned_s, warning), (over_s, _) = first["limit", "pole-0"], first["overload", "pole-0"]
    assert warned_s < from_s < over_s
    assert f"its limit of {limit_kw:g} kW may be passed by" in warning
    assert not [key for key in first if "pole-1" in key]
    assert summary["worst_excursion_c"] <= 3.05
    assert summary["caused_short_cycles"] == 0


@pytest.mark.long
def test_the_load_that_we_see_is_the_plants(tmp_path):
    seen_kw = []

    def watch(service, now_s):
        seen_kw.append(status_of(service).groups.quarter_hour_kw[:2])

    site = street(tmp_path, [500, 500], "simulated", events=[EVENT])
    rows_kw, summary = controlled(site, 2 * 3600, watch)
    assert seen_kw[-1] == pytest.approx(rows_kw[-90:, :2].mean(axis=0), rel=0.02)
    logged_kw = [group["peak_quarter_hour_kw"] for group in summary["groups"]]
    assert logged_kw == pytest.approx(highest_kw(rows_kw), rel=0.1)
