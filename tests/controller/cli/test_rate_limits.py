"""Ecobees behind Home Assistant: a cloud's rate limit in `check`, in a rehearsal and on sockets."""

from datetime import UTC, datetime, timedelta

import pytest

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dry import dry_run
from tests.support.processes import cli_json, started
from tests.support.servers import free_port
from tests.support.sites import write_site
from tests.support.streets import only
from tests.support.waiting import wait_for

SPEED, SHED_KW = 20, 30


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "any")


def ecobees(folder, homes, links, **tables):
    """Asked for an hour's shed, 40 minutes from now. The site has no meter."""
    now = datetime.now(UTC).replace(microsecond=0)
    ecobee = {"profile": "home-assistant", "unit": "F", "options": {"integration": "ecobee"}}
    return write_site(
        folder,
        control={"mode": "active", "warmup": "20m", "period": "20s", "handback": "5m"},
        limits={"max_offset": 2.25, "comfort_band": 3},
        weather={"outdoor_c": 33},
        schedule={"precool": "20m"},
        links={f"l{n}": {"url": f"homeassistant://127.0.0.1:{free_port()}"} for n in range(links)},
        devices=[
            ecobee | {"name": f"d{n}", "link": f"l{n % links}", "address": f"climate.d{n}"}
            for n in range(homes)
        ],
        simulation=only(devices=0, whole_fahrenheit=1, start=now.isoformat()),
        events=[{"start": now + timedelta(minutes=40), "duration": "1h", "shed_kw": SHED_KW}],
        **tables,
    )


@pytest.mark.long
def test_check_warns_of_many_homes_on_one_account_and_of_regulation(tmp_path):
    path = ecobees(tmp_path, 20, 1)
    with make_bench(load_site(path)):
        result = cli_json("check", path)
    assert any("20 devices share the rate limit of ecobee" in text for text in result["cautions"])
    assert all("regulation" not in device["usable_for"] for device in result["devices"])


@pytest.mark.long
@pytest.mark.parametrize("links", [1, 40])
def test_a_rehearsal_and_its_promise_keep_to_the_limit_and_blame_no_keypad(tmp_path, links):
    alarms, promised_kw = {}, {}

    def watch(service, now_s):
        alarms.update({notice.kind: notice.message for notice in service.context.alarms.active()})
        promised_kw[now_s] = service.scheduler.capacity and service.scheduler.capacity.shed_kw

    summary, _ = dry_run(load_site(ecobees(tmp_path, 40, links)), 5400, watch)
    writes_per_hour = 40 * summary["writes_per_device_hour"]
    assert (writes_per_hour <= 70) == (links == 1)
    assert (promised_kw[1200] < 12) == (links == 1)
    assert ("rate limit" in alarms.get("commitment", "")) == (links == 1)
    assert not any("keypad" in message for message in alarms.values())
    assert summary["pending"] == 0


@pytest.mark.slow
def test_capacity_counts_only_the_homes_that_an_account_can_steer(tmp_path):
    brief = ("--no-offer", "--horizon", "1h")
    shared, apart = (cli_json("capacity", ecobees(tmp_path, 30, n), *brief) for n in (1, 30))
    assert shared["shed"][-1]["kw"] < 0.5 * apart["shed"][-1]["kw"]


@pytest.mark.slow
@pytest.mark.parametrize("links", [1, 80])
def test_a_rehearsal_delivers_what_the_service_does_over_sockets(tmp_path, links):
    path = ecobees(tmp_path, 80, links)
    with started("emulate", path, "--speed", SPEED) as emulator:
        wait_for(lambda: "Ready" in emulator.log_text(), 60)
        with started("run", path, "--speed", SPEED, "--duration", "85m") as run:
            live = run.result(900)
        emulator.terminate()
        (served,) = emulator.result()["twin_events"]
    (rehearsed,) = cli_json("simulate", path, "--duration", "85m")["twin_events"]
    for name, event in (("run", served), ("simulate", rehearsed)):
        print("FIGURE", links, name, event["shed_kw"], "kW,", event["writes_per_home"], "writes")
    assert live["pending"] == 0
    assert abs(served["shed_kw"] - rehearsed["shed_kw"]) <= 0.15 * SHED_KW
