"""What goes wrong on a bus."""

import time

import pytest

from device_drivers.modbus.bus import Bus
from tests.device_drivers.test_modbus_profiles import BAC, DAIKIN, copy
from tests.support.doubles.modbus_slave import Slave
from tests.support.links import connected
from tests.support.waiting import wait_for

KINDS = ["tcp", "rtu-tcp", "serial"]


def bacs(count):
    return {unit: copy(BAC) for unit in range(1, count + 1)}


def on(slave, folder, profile="bac-002", **link):
    devices = [{"profile": profile, "address": unit} for unit in slave.units]
    return connected(
        folder, {"url": slave.url, "poll": 0.05, "timeout": 0.3} | link, devices=devices
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_a_dead_unit_costs_the_others_little_and_comes_back(tmp_path, kind):
    """Field cases 13, 14 and 15: 30 units behind a server that takes one client."""
    with Slave(bacs(30), kind) as slave:
        slave.silent.add(2)
        with on(slave, tmp_path) as link:

            def asked(unit):
                return sum(request[1] == unit for request in slave.requests)

            wait_for(lambda: asked(2) >= 3, 60)
            assert min(asked(unit) for unit in range(3, 31)) > asked(2)
            assert link.board.snapshot().temperature_c.known.tolist() == [
                u != 2 for u in slave.units
            ]
            link.write(25.0, row=2)
            link.expect("setpoint_c", 25, row=2)
            slave.silent.clear()
            link.expect("temperature_c", 26.3, row=1)
    assert {notice.subject for notice in link.notices} == {"devices1"}
    assert not link.notices[-1].active
    assert slave.connections <= 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("late_s", [0.45, 1.6])
def test_a_late_reply_is_never_taken_for_the_next(tmp_path, kind, late_s):
    """Field case 12: the room's 280 must not turn up as a set-point."""
    (tmp_path / "own.toml").write_text(
        "[modbus]\nwrite = { address = 1, scale = 0.1 }\n[modbus.points]\n"
        "setpoint = { address = 1, scale = 0.1 }\ntemperature = { address = 50, scale = 0.1 }\n"
    )
    with (
        Slave({1: {"holding": {1: 240, 50: 280}}}, kind) as slave,
        on(slave, tmp_path, "own.toml") as link,
    ):
        seen, post = set(), link.board.post
        link.board.post = lambda field, row, value, *rest: (
            seen.add((str(field), value)),
            post(field, row, value, *rest),
        )
        link.expect("setpoint_c", 24)
        delays = [late_s]
        slave.delay = lambda unit, function, address: (
            delays.pop() if address == 50 and delays else 0.02
        )
        began = time.monotonic()
        wait_for(lambda: sum(request[0] > began + late_s + 0.3 for request in slave.requests) > 8)
        link.expect("temperature_c", 28)
    assert seen == {("setpoint_c", 24), ("temperature_c", 28), ("enabled", 1)}


def test_the_write_function_is_the_profiles_and_a_refusal_is_explained(tmp_path):
    """Field case 8."""
    (tmp_path / "fc16.toml").write_text('extends = "bac-002"\nmodbus.write.function = 16\n')
    with Slave(bacs(1), write_functions=[16]) as slave:
        with on(slave, tmp_path) as link:
            link.expect("setpoint_c", 24)
            link.write(25.0)
            assert "write function (6 or 16)" in wait_for(lambda: link.notices)[0].message
        with on(slave, tmp_path, "fc16.toml") as link:
            link.expect("setpoint_c", 24)
            link.write(21.7)
            assert wait_for(lambda: slave.writes) == [(1, 16, 3, [217])]


def test_a_write_is_dropped_when_late_or_when_the_dial_has_moved_since_the_last_poll(tmp_path):
    with Slave(bacs(3)) as slave, on(slave, tmp_path, poll="1h") as link:
        link.expect("setpoint_c", 24, row=2)
        slave.units[1]["holding"][3] = 210
        link.write(25.0, row=0)
        link.write(25.0, row=1, within_s=-1)
        link.write(25.0, row=2)
        assert wait_for(lambda: slave.writes) == [(3, 6, 3, [250])]
        assert link.value("setpoint_c") == 21


def test_neighbouring_registers_are_read_in_blocks(tmp_path):
    whole = {
        "holding": dict.fromkeys(range(6), 0) | DAIKIN["holding"],
        "input": dict.fromkeys(range(22, 31), 0) | DAIKIN["input"],
    }
    with Slave({1: whole}) as slave, on(slave, tmp_path, "daikin-ekmbpp1", poll="1h") as link:
        link.expect("running", 1)
    assert [request[2:] for request in slave.requests] == [(3, 1), (4, 22)]


def test_a_gateway_that_goes_away_makes_its_values_unknown(tmp_path):
    slave = Slave(bacs(1)).__enter__()
    with on(slave, tmp_path) as link:
        link.expect("setpoint_c", 24)
        slave.__exit__()
        link.expect("setpoint_c", None)
        assert wait_for(lambda: [n for n in link.notices if n.kind == "link"])


def test_a_programming_error_is_not_reported_as_an_outage(tmp_path, monkeypatch):
    """Field case 15."""
    monkeypatch.setattr(Bus, "read", lambda self: None)
    with Slave(bacs(1)) as slave, on(slave, tmp_path) as link:
        notice = wait_for(lambda: link.notices)[0]
    assert (notice.kind, "TypeError" in notice.message) == ("defect", True)
