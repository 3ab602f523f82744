"""Events, promises, plans, settlement and the API, for one group."""

import numpy as np
import pytest

import thermofleet
from controller.config.site import load_site
from controller.errors import InputError
from tests.controller.groups.test_limits import EVENT, START
from tests.support.dashboard import served
from tests.support.dry import dry_run, uncontrolled_twin
from tests.support.processes import cli, cli_json
from tests.support.sites import write_site
from tests.support.waiting import wait_for

HALVES = {"north": {"simulated": 40}, "south": {"simulated": 40}}


def halves(folder, groups=HALVES, **tables):
    return write_site(
        folder,
        control={"period": 10, "warmup": "30m"},
        simulation={"devices": 80, "start": START},
        limits={"max_offset": 2, "comfort_band": 3},
        groups=groups,
        **tables,
    )


@pytest.mark.long
def test_an_event_for_a_group_leaves_the_other_homes_alone(tmp_path):
    path = halves(tmp_path, events=[EVENT | {"group": "south"}])
    run = thermofleet.simulate(path, duration="3h", seed=14)
    (twin,), (settled,) = run.summary["twin_events"], thermofleet.settle(path)["events"]
    writes = np.array([home["writes"] for home in twin["homes"]])
    assert (writes[:40].sum(), writes[40:].any()) == (0, True)
    assert twin["shed_kw"] == pytest.approx(12, rel=0.2)
    assert (settled["group"], settled["covered_share"]) == ("south", 1)
    assert settled["delivered_kwh"] == pytest.approx(twin["shed_kw"], rel=0.2)
    assert settled["baseline_kw"] == pytest.approx(twin["twin_kw"] / 2, rel=0.15)


@pytest.mark.long
def test_two_groups_each_give_their_own_part(tmp_path):
    asked_kw = {"north": 15, "south": 5}
    events = [EVENT | {"group": name, "shed_kw": kw} for name, kw in asked_kw.items()]
    site, shed_kw = load_site(halves(tmp_path, events=events)), []
    twin = uncontrolled_twin(site, 14)

    def watch(service, now_s):
        if 5400 <= now_s < 9000:
            twin.advance(now_s)
            shed_kw.append(
                (twin.device_kw() - service.fleet.plant.device_kw()).reshape(2, -1).sum(1)
            )

    dry_run(site, 2 * 3600, watch, seed=14, twin=False)
    assert np.mean(shed_kw, axis=0) == pytest.approx([15, 5], abs=2)
    settled = thermofleet.settle(site.path)["events"]
    delivered_kw = [row["delivered_kw"] for row in settled]
    assert delivered_kw == pytest.approx(np.mean(shed_kw, axis=0), abs=2)
    assert [row["overlaps"] for row in settled] == [[], []]


@pytest.mark.long
def test_a_groups_promise_is_its_share_and_a_limit_cuts_its_precooling(tmp_path):
    asked = {"start": EVENT["start"], "event": "3h", "horizon": "1h", "shed": False}
    whole = thermofleet.capacity(halves(tmp_path), **asked)["event"]
    south = thermofleet.capacity(halves(tmp_path), group="south", **asked)
    assert (south["group"], south["devices"], south["event"]["eligible_homes"]) == ("south", 40, 40)
    assert south["event"]["likely_kw"] == pytest.approx(whole["likely_kw"] / 2, rel=0.15)
    full = HALVES | {"south": {"simulated": 40, "limit_kw": 1.02 * south["event"]["baseline_kw"]}}
    limited = thermofleet.capacity(halves(tmp_path, full), group="south", **asked)["event"]
    assert limited["likely_kw"] < 0.9 * south["event"]["likely_kw"]
    with pytest.raises(InputError, match=r"no group 'sooth'.*'south'"):
        thermofleet.capacity(halves(tmp_path), group="sooth", **asked)


@pytest.mark.long
def test_a_limit_cuts_the_regulation_that_is_offered(tmp_path):
    asked = "--group", "south", "--horizon", "1h", "--no-shed", "--trials", 3
    free = cli_json("capacity", halves(tmp_path), *asked)
    full = HALVES | {"south": {"simulated": 40, "limit_kw": 0.9 * free["baseline_kw"][0]}}
    limited = cli_json("capacity", halves(tmp_path, full), *asked)
    assert limited["offer_kw"][0] < 0.7 * free["offer_kw"][0]


@pytest.mark.long
def test_a_groups_plan_keeps_its_limit(tmp_path):
    groups = HALVES | {"south": {"simulated": 40, "limit_kw": 50, "other_load_kw": 10}}
    path = halves(tmp_path, groups)
    planned = cli_json("plan", path, "--group", "south", "--horizon", "2h")
    assert planned["baseline_peak_kw"] > 52
    assert (planned["group"], planned["peak_kw"]) == ("south", pytest.approx(50, abs=0.1))
    assert "nothing to plan for 'north'" in cli("plan", path, "--group", "north").stderr


@pytest.mark.long
def test_the_api_and_the_metrics_have_each_group(tmp_path):
    name = 'elm "7"'
    groups = {
        name: {"simulated": 10, "limit_kw": 8, "meter": "simulated"},
        "oak": {"simulated": 10},
    }
    tables = {"simulation": {"devices": 20}, "control": {"warmup": "5m"}, "groups": groups}
    with served(tmp_path, 100, **tables) as api:
        wait_for(lambda: api.json("/api/groups")["groups"][0]["held"], 60)
        elm, oak = api.json("/api/groups")["groups"]
        assert (elm["name"], elm["devices"], elm["limit_kw"], elm["metered"]) == (name, 10, 8, True)
        assert (oak["limit_kw"], oak["metered"], oak["held"]) == (None, False, 0)
        assert 'thermofleet_group_limit_kw{group="elm \\"7\\""} 8.0' in api.ask("/metrics")[1]
        assert api.json("/api/devices")["devices"][10]["group"] == "oak"

        event = {"duration": "30m", "shed_kw": 3, "group": "oak"}
        taken = api.json("/api/events", "POST", event)
        assert (taken["group"], taken["deliverable_kw"] > 0) == ("oak", True)
        status, text = api.ask("/api/events", "POST", event | {"group": "oaks"})
        assert (status, "no group 'oaks'" in text) == (422, True)
        assert api.ask("/api/group?name=oaks")[0] == 404
        wait_for(lambda: api.json("/api/group?name=oak")["history"]["load_kw"], 60)
        assert api.json("/api/group?name=oak")["capacity"]["shed_kw"] > 0
