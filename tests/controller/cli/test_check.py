"""`check` says what a write may change, and what the installer should still set up."""

import json
from concurrent.futures import ThreadPoolExecutor

from controller.cli.text.checks import show_check
from controller.cli.text.display import Display
from controller.commissioning.check import check_site
from tests.device_drivers.test_mqtt_profiles import ESP, Z2M
from tests.support.sites import make_site, meter
from tests.support.waiting import wait_for


def test_check_shows_settings_traits_and_hints_and_publishes_nothing(tmp_path, broker, capsys):
    sensor = {"setpoint_c": 24, "sensor_profile": "zigbee2mqtt", "sensor_address": "s"}
    devices = [
        meter("broker", "zigbee2mqtt", "ac", "stat") | {"max_setpoint": 26},
        meter("broker", "esphome", "porch/ac", "infrared"),
        meter("broker", "tasmota", "r", "relay") | sensor,
    ]
    states = {
        "zigbee2mqtt/ac": json.dumps(Z2M | {"preset": "auto"}),
        f"{ESP}/current_temperature/state": "26",
        f"{ESP}/target_temperature/state": "24",
        "stat/r/POWER": "ON",
        "zigbee2mqtt/s": '{"temperature": 24.2}',
    }
    site = make_site(tmp_path, links={"broker": {"url": broker.url}}, devices=devices)
    peer = broker.client("#")
    with ThreadPoolExecutor() as pool:
        checking = pool.submit(check_site, site, 20)
        wait_for(lambda: [peer.publish(*state) for state in states.items()] and checking.done())
    stat, infrared, relay = checking.result()["devices"]
    assert {topic for topic, _ in peer.heard} == set(states)
    assert (stat["hints"], stat["traits"]["echoes"], relay["traits"]) == ([], True, None)
    assert "plug" in infrared["hints"][0]
    assert all(words in " ".join(relay["hints"]) for words in ("PowerOnState 1", "interval"))
    show_check(checking.result(), Display("F"))
    brief = capsys.readouterr().out
    assert brief.splitlines()[1] == "1 of 3 meters and devices answered with nothing amiss."
    assert "Hint, infrared and relay: it has not said whether it runs" in brief
    assert "room 78.8 °F, set to 75.2 °F" in brief
    assert "assumed" not in brief
    show_check(checking.result(), Display("F", verbose=True))
    text = capsys.readouterr().out
    assert "setting preset: auto -> schedule (programme, can be put back)" in text
    assert "assumed: takes 50 °F to 78.8 °F; may echo" in text


def test_check_names_the_homes_that_max_humidity_cannot_protect(tmp_path, broker):
    devices = [meter("broker", "zigbee2mqtt", name, name) for name in ("damp", "dumb", "free")]
    for device in devices[:2]:
        device["max_humidity"] = "60%"
    site = make_site(tmp_path, links={"broker": {"url": broker.url}}, devices=devices)
    states = {"damp": Z2M | {"humidity": 64}, "dumb": Z2M | {"humidity": 0}, "free": Z2M}
    peer = broker.client("#")

    def publish():
        for name, state in states.items():
            peer.publish(f"zigbee2mqtt/{name}", json.dumps(state))

    with ThreadPoolExecutor() as pool:
        checking = pool.submit(check_site, site, 20)
        wait_for(lambda: publish() or checking.done())
    damp, dumb, free = checking.result()["devices"]
    assert (damp["humidity_percent"], damp["hints"], free["hints"]) == (64, [], [])
    assert dumb["humidity_percent"] is None
    assert "max_humidity does not protect" in dumb["hints"][0]
