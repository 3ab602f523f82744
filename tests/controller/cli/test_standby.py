"""Two services on one PostgreSQL database."""

import contextlib
import json
import signal
import time

import numpy as np
import pytest

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dashboard import Api, served
from tests.support.doubles.postgresql import Relay
from tests.support.processes import cli, cli_json, started
from tests.support.servers import free_port
from tests.support.sites import thermostats, write_site
from tests.support.waiting import wait_for


def turn_a_dial(bench):
    """While nobody leads, and preferably of a shifted device. The leader's last writes land first,
    as one of them could overwrite the choice; see docs/design/safety.md."""
    fleet = bench.fleet
    landed_s = fleet.now_s + 2 * fleet.options.latency_s[1]
    wait_for(lambda: fleet.now_s > landed_s)
    row = max(range(fleet.size), key=lambda r: (not fleet.expects_command(r), fleet.shifted[r]))
    bench.call(lambda: fleet.turn_dial(row, fleet.thermostats.occupant_c[row] + 2))


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "speed"),
    [
        ("cut off", 10),
        *(pytest.param(fate, 1, marks=pytest.mark.slow) for fate in ("killed", "cut off")),
    ],
)
def test_the_standby_takes_over_and_loses_no_setpoint(tmp_path, broker, postgresql, fault, speed):
    url, relay, port = postgresql.new_database(), Relay(postgresql.port), free_port()
    # The second service's writes have a topic of their own, so that the test can tell them apart.
    (tmp_path / "second").mkdir()
    (tmp_path / "second/own.toml").write_text(
        'extends = "zigbee2mqtt"\n[mqtt.write]\ntopic = "second/{address}"\n'
        "payload = '{\"{setpoint}\":{value}}'\n"
    )
    shared = {
        "control": {"mode": "active", "standby": True, "handback": 0},
        "limits": {"min_on": "1m", "min_off": "1m"},
        "reference": {"link": "broker", "topic": "signal", "capacity": "50%"},
        "links": {"broker": {"url": broker.url}},
        "simulation": {"locks": False, "loss": 0},
    }
    first = write_site(
        tmp_path,
        site={"name": "pair", "database": relay.through(url)},
        devices=thermostats(60),
        **shared,
    )
    second = write_site(
        tmp_path / "second",
        site={"name": "pair", "database": url},
        devices=thermostats(60, "own.toml"),
        web={"port": port},
        **shared,
    )
    spy = broker.client("zigbee2mqtt/+/set", "second/+")
    writes, shifts, forwarded = {"first": [], "second": []}, [], []

    def note(topic, text):
        if topic.startswith("second/"):
            writes["second"].append(time.monotonic())
            row, (setting,) = int(topic.removeprefix("second/d")), json.loads(text).values()
            if setting != bench.fleet.thermostats.occupant_c[row]:
                shifts.append(time.monotonic())
            forwarded.append(message := (f"zigbee2mqtt/{topic[7:]}/set", text))
            spy.publish(*message)
        elif (topic, text) in forwarded:
            forwarded.remove((topic, text))
        else:
            writes["first"].append(time.monotonic())

    spy.react = note
    with (
        contextlib.closing(relay),
        make_bench(load_site(first), speed, signal=lambda now: np.sin(now / 20)) as bench,
        started("run", first, "--speed", speed) as leader,
    ):
        wait_for(lambda: writes["first"], 180)
        with started("run", second, "--speed", speed) as standby:
            wait_for(lambda: "does not lead" in standby.log_text(), 60)
            warm_s = bench.fleet.now_s + 60  # It has then watched for one lock time.
            assert "already driving" in cli("release", second).stderr
            wait_for(lambda: bench.fleet.now_s > warm_s, 90)
            wait_for(lambda: bench.fleet.shifted.sum() > 1)
            api = Api(tmp_path / "second", port, standby)
            assert api.ask("/api/hand-back", "POST")[0] == 409
            assert api.json("/healthz")["leads"] is False
            assert not writes["second"]
            assert cli_json("export", second, "--table", "alarms", cwd=tmp_path)["run"] == 1
            relay.cut, failed_at = fault == "cut off", time.monotonic()
            if fault == "killed":
                leader.kill()
            else:
                wait_for(lambda: "does not lead" in leader.log_text().partition("service leads")[2])
            turn_a_dial(bench)
            wait_for(lambda: len(writes["second"]) > 20, 180)
            standby.send_signal(signal.SIGTERM)
            assert standby.result()["pending"] == 0
        print(f"The standby first shifted a device after {shifts[0] - failed_at:.1f} s.")
        assert writes["first"][-1] < writes["second"][0]
        assert not bench.fleet.shifted.any()


@pytest.mark.long
def test_without_its_database_a_leader_is_unhealthy_and_keeps_a_hand_back(
    tmp_path, broker, postgresql
):
    with contextlib.closing(Relay(postgresql.port)) as relay:
        url = relay.through(postgresql.new_database())
        tables = {"control": {"mode": "active"}, "links": {"broker": {"url": broker.url}}}
        with served(tmp_path, 1, site={"database": url}, devices=thermostats(1), **tables) as api:
            wait_for(lambda: "leadership" not in api.ask("/healthz")[1])
            relay.close()
            wait_for(lambda: "leadership" in api.ask("/healthz")[1])
            assert api.ask("/healthz")[0] == 503
            assert api.json("/api/hand-back", "POST") == {"stored": False}
