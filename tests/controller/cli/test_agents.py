"""Agents as processes of their own."""

import contextlib
import json

import pytest
from pymodbus.client import ModbusTcpClient

from controller.errors import InputError
from tests.support.dry import EXAMPLES
from tests.support.processes import cli, started
from tests.support.servers import free_port, listening
from tests.support.sites import make_site, meter, thermostats, write_site
from tests.support.waiting import wait_for

OPTIONS = ("--hooks", EXAMPLES / "agent/hooks.py", "--speed", 30)


@pytest.mark.long
def test_agents_follow_a_policy_and_outlive_the_service(tmp_path, broker):
    (tmp_path / "target.csv").write_text("7\n7\n")
    path = write_site(
        tmp_path,
        control={"mode": "active", "strategy": "switching-rate"},
        reference={"kind": "power", "file": "target.csv", "step": "2h"},
        links={"broker": {"url": broker.url}},
        devices=thermostats(3, "agent"),
    )
    spy = broker.client("thermofleet/agent/+/state")

    def everyone(key, value):
        states = {topic: json.loads(text) for topic, text in list(spy.heard)}
        return len(states) == 3 and all(state[key] == value for state in states.values())

    with contextlib.ExitStack() as stack:
        for name in ("d0", "d1", "d2"):
            stack.enter_context(
                started("agent", broker.url, "--name", name, *OPTIONS, as_json=False)
            )
        with started("run", path, "--speed", 30):
            # The rooms stay far inside their bands, so only the policy can start the units.
            wait_for(lambda: everyone("running", True) and everyone("following", True), 90)
        killed_at = len(spy.heard)
        wait_for(lambda: everyone("following", False))
    # Each reports every 30 s of its own clock, and the lease is 60 s.
    assert sum('"following": true' in text for _, text in spy.heard[killed_at:]) <= 3 * 3


def sampled(url, mode="active", **tables):
    """One listed agent, which stands for itself and one quiet one."""
    return {
        "control": {"mode": mode, "strategy": "switching-rate"},
        "links": {"broker": {"url": url}},
        "devices": thermostats(1, "agent", stands_for=2),
        "meters": [meter("broker", "shelly", "feeder")],
    } | tables


@pytest.mark.long
@pytest.mark.parametrize("mode", ["active", "observe"])
def test_a_quiet_agent_says_nothing_and_follows_only_an_active_service(tmp_path, broker, mode):
    (tmp_path / "target.csv").write_text("5\n5\n")
    (tmp_path / "hooks.py").write_text(
        "def read_temperature(): return 24.0\n"
        f"def set_relay(on): open({str(tmp_path / 'relay')!r}, 'a').write('01'[on])\n"
    )
    reference = {"kind": "power", "file": "target.csv", "step": "2h"}
    path = write_site(tmp_path, **sampled(broker.url, mode, reference=reference))
    spy, quiet = broker.client("thermofleet/#"), ("--quiet", "--hooks", tmp_path / "hooks.py")
    spy.react = lambda *_: spy.publish("feeder/status/em:0", '{"total_act_power": 0}')
    with (
        started("agent", broker.url, "--name", "d0", *OPTIONS, as_json=False),
        started("agent", broker.url, "--name", "q", *quiet, "--speed", 30, as_json=False),
    ):
        done = cli("run", path, "--speed", 30, "--duration", "7m")
    assert (done.returncode, "1 quiet agents, for 5 kW" in done.stderr) == (0, True)
    assert ("1" in (tmp_path / "relay").read_text()) == (mode == "active")
    topics = {topic.removeprefix("thermofleet/agent/") for topic, _ in spy.heard}
    assert ("policy" in topics) == (mode == "active")
    assert not any(topic.startswith("q/") for topic in topics)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"meters": []}, "needs a meter"),
        ({"devices": thermostats(1, stands_for=2)}, "for agents on MQTT"),
        ({"control": {"strategy": "priority-stack"}}, "cannot reach the quiet agents"),
        ({"model": {"clusters": 2}}, "clusters = 1"),
    ],
)
def test_a_sample_is_refused_where_the_others_could_not_be_steered(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        make_site(tmp_path, **sampled("mqtt://127.0.0.1:1", **tables))


@pytest.mark.long
def test_a_sensor_in_fahrenheit_and_a_broken_relay_are_named(tmp_path):
    hooks = "def read_temperature(): return 75.2\ndef set_relay(on): raise OSError('no pin')\n"
    (tmp_path / "hooks.py").write_text(hooks)
    url = f"modbus-tcp://127.0.0.1:{free_port()}"
    done = cli("agent", url, "--name", "a", "--hooks", tmp_path / "hooks.py")
    assert done.returncode == 1
    assert all(words in done.stderr for words in ("75.2 is no room's", "set_relay", "no pin"))


@pytest.mark.long
def test_an_agent_takes_its_policy_as_modbus_registers():
    port = free_port()
    with started(
        "agent",
        f"modbus-tcp://127.0.0.1:{port}",
        "--name",
        "a",
        "--min-off",
        "1s",
        *OPTIONS,
        as_json=False,
    ):
        wait_for(lambda: listening(port))
        with ModbusTcpClient("127.0.0.1", port=port) as client:
            assert client.write_registers(100, [2, 0, 1, 600, 0, 0, 1, 50000, 0]).isError()
            assert client.read_holding_registers(0, count=4).registers[1:] == [240, 1, 0]
            assert not client.write_registers(100, [1, 0, 2, 600, 0, 0, 1, 50000, 0]).isError()
            wait_for(lambda: client.read_holding_registers(3).registers == [1])
