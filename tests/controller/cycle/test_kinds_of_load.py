"""Relays, °F devices, and thermostats that do not say whether they run."""

import pytest

from device_drivers.board import Field
from device_drivers.types import Quality
from tests.support.rig import Rig
from tests.support.sites import thermostats


def celsius(fahrenheit):
    return round((fahrenheit - 32) / 1.8, 3)


def running_relay(folder):
    sensor = {"sensor_profile": "tasmota", "sensor_address": "probe"}
    rig = Rig(folder, devices=thermostats(1, "shelly", setpoint_c=24, comfort_band=2, **sensor))
    rig.report(room=23.6, relay=1, power=2.5).wish = "off"
    assert rig.run(180) == []
    assert rig.run(2) == [0]
    return rig.report(relay=0, power=0)


def test_a_relay_is_interrupted_under_a_lease_that_outlasts_the_lock(tmp_path):
    rig = running_relay(tmp_path)
    assert rig.writes[0][3] == 600
    rig.wish = None
    assert rig.run(300) == []
    assert rig.run(4) == [1]


@pytest.mark.long
def test_a_lease_that_runs_out_is_no_override_but_a_button_is(tmp_path):
    rig = running_relay(tmp_path)
    rig.run(600)
    rig.report(relay=1).run(60)
    assert not rig.alarms("override")
    assert rig.report(relay=0).run(8000) == []
    assert rig.alarms("override")


def test_a_button_within_the_lease_is_an_override_after_a_crash_too(tmp_path):
    running_relay(tmp_path).run(4)
    sensor = {"sensor_profile": "tasmota", "sensor_address": "probe"}
    after = Rig(tmp_path, devices=thermostats(1, "shelly", setpoint_c=24, comfort_band=2, **sensor))
    after.report(room=23.6, relay=1, power=2.5).wish = "off"
    assert 0 not in after.run(900)
    assert after.alarms("override")


def test_a_fahrenheit_device_that_stores_whole_celsius_is_not_fought(tmp_path):
    """Field case 2: it shows one °F more or less than it was asked for."""
    rig = Rig(
        tmp_path, devices=thermostats(1, "mitsubishi2mqtt", unit="F"), limits={"comfort_band": 2}
    )
    rig.report(room=celsius(71.6), setpoint=(71 - 32) / 1.8, running=False).run(310)
    rig.wish = "on"
    assert rig.run(2) == [celsius(70)]
    rig.report(setpoint=(69 - 32) / 1.8, running=True)
    assert rig.run(300) == []
    rig.wish = None
    assert rig.run(4) == [celsius(71)]
    assert not rig.alarms("override")


def test_a_plug_tells_the_state(tmp_path):
    rig = Rig(tmp_path, devices=thermostats(1, plug_profile="tasmota", plug_address="plug"))
    for power_kw, running in [(0.2, False), (2.4, True)]:
        rig.report(room=24, setpoint=24, power=power_kw, running=not running).run(2)
        assert rig.status.fleet.devices.running[0] == running


def test_a_thermostat_that_stops_saying_whether_it_runs_is_still_used(tmp_path):
    """Home Assistant's link stops believing an inverter that runs on in a satisfied room."""
    rig = Rig(tmp_path).report(setpoint=24, room=24.3, running=1)
    rig.run(60)
    del rig.states[0]["running"]
    rig.board.withdraw(Field.RUNNING, 0, Quality.MISSING)
    rig.run(60)
    assert not rig.status.fleet.devices.known[0]
    rig.run(900)
    assert rig.status.fleet.leeway.usable[0]


@pytest.mark.long
def test_without_a_plug_the_temperature_tells_it(tmp_path):
    rig, states = Rig(tmp_path).report(setpoint=24), []
    rooms_c = [
        24.3,
        24.2,
        24.1,
        24.0,
        23.8,
        23.6,
        23.4,
        23.5,
        23.7,
        23.9,
        24.1,
        24.3,
        24.6,
        24.5,
        24.3,
    ]
    for room_c in rooms_c:
        rig.report(room=room_c).run(120)
        states.append(bool(rig.status.fleet.devices.running[0]))
    assert [states[k] for k in (2, 4, 8, 10, 14)] == [True, True, False, False, True]
