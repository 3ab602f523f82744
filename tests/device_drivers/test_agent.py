import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device_drivers import agent as agent_file
from device_drivers.agent import Agent
from device_drivers.agent_wire import policy_registers
from device_drivers.types import PolicyUpdate
from sim_fallback.plants.agents import Agents

START = {"v": 1, "seq": 1, "lease_s": 60, "on": [100], "off": [0]}


def told(agent, now_s=300, **changes):
    return agent.take_json(json.dumps(START | changes).encode(), now_s)


def test_a_policy_is_followed_only_for_its_lease_and_only_once():
    assert told(following := Agent(0, 24), 300)
    assert following.step(24.1, 301)
    assert told(late := Agent(0, 24), 300)
    assert not late.step(24.1, 361)
    told(replayed := Agent(0, 24), seq=5, on=[0])
    told(replayed, seq=4)
    assert not replayed.step(24.1, 301)


@pytest.mark.parametrize(
    "changes",
    [{"v": 2}, {"on": [-1]}, {"off": "x"}, {"lease_s": 1e9}, {"on": [float("nan")]}, {"seq": None}],
)
def test_a_malformed_message_leaves_a_plain_thermostat(changes):
    told(agent := Agent(0, 24))
    assert not told(agent, **{"seq": 2} | changes)
    assert not agent.step(24.1, 301)
    assert agent.step(24.6, 302)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.booleans())
def test_no_message_breaks_a_lock_or_the_band(seed, heating):
    rng, agent = np.random.default_rng(seed), Agent(0, 22, heating)
    room_c, switched_s, sign = 22.0, 0, -1 if heating else 1
    for now_s in range(0, 4000, 2):
        if now_s % 40 == 0:
            rates = {key: rng.choice([0.0, 100.0], 4).tolist() for key in ("on", "off")}
            extra = {"setpoint_c": rng.uniform(0, 50)} if rng.random() < 0.3 else {}
            told(agent, now_s, seq=now_s, min_on_s=0, min_off_s=0, **rates, **extra)
        before = agent.running
        if agent.step(room_c, now_s, rng.random()) != before:
            assert now_s - switched_s >= (180 if before else 300)
            switched_s = now_s
        room_c += sign * (-0.2 if agent.running else 0.12) / 30
        assert abs(room_c - 22) <= 1.01


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_simulators_agents_behave_as_the_agent_file(seed):
    rng, size = np.random.default_rng(seed), 100
    rates, labels = rng.uniform(0, 0.5, (2, 2, 5)), rng.integers(0, 2, size)
    demand_c, draws = rng.uniform(-0.499, 0.499, size), rng.random(size)
    running, phase_s = rng.random(size) < 0.5, rng.uniform(0, 600, size)
    paces, locks_s = (
        np.outer([0.2 / 60, 0.3 / 60], np.ones(size)),
        np.outer([300.0, 180.0], np.ones(size)),
    )
    many = Agents(np.ones(size, bool), paces, locks_s, 0.5, np.ones(size))
    many.send(PolicyUpdate(rates, labels, locks_s[1], locks_s[0], 60.0, np.inf), -2.0)
    single = []
    for row in range(size):
        agent = Agent(-phase_s[row], 24)
        agent.running, agent._stepped_s = bool(running[row]), -2.0
        told(agent, -2, on=rates[labels[row], 0].tolist(), off=rates[labels[row], 1].tolist())
        single.append(agent.step(24 + demand_c[row], 0.0, draws[row]) != running[row])
    assert many.switches(demand_c, running, phase_s, 0.0, 2.0, draws).tolist() == single
    assert any(single)


def test_the_registers_are_as_documented():
    locks = np.array([180.0]), np.array([300.0])
    update = PolicyUpdate(np.array([[[0.5], [0.001]]]), np.zeros(1, int), *locks, 60.0, np.inf)
    words = policy_registers(update, 0, 0x10002)
    assert words == [1, 1, 2, 60, 180, 300, 1, 50000, 100]
    assert (agent := Agent(0, 24)).take_registers(words, 300)
    assert agent.step(24.1, 301)
    assert not agent.take_registers(words[:-1], 302)


def test_the_agent_file_runs_under_micropython(tmp_path):
    (tmp_path / "agent.py").write_text(Path(agent_file.__file__).read_text())
    (tmp_path / "main.py").write_text(
        "from agent import Agent\n"
        "a = Agent(0, 24)\n"
        f"print(a.take_json({json.dumps(START).encode()}, 290))\n"
        "print(a.step(24.1, 299), a.step(24.1, 301))\n"
        "print(a.take_json(b'[1', 302), a.take_json(b'\\xff', 302), a.state()['following'])\n"
        "print(a.take_registers([1, 0, 9, 60, 0, 0, 1, 0, 9], 303), a.step(23.4, 500))\n"
    )
    micropython = Path(sys.executable).with_name("micropython")
    printed = subprocess.check_output([micropython, "main.py"], cwd=tmp_path, text=True)
    assert printed == "True\nFalse True\nFalse False False\nTrue False\n"
