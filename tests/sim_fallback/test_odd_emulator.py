"""Odd devices on the wire, over a real broker and Modbus TCP."""

import contextlib
import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

from controller.config.site import load_site
from controller.emulation.bench import emulate, make_bench
from device_drivers.types import Commands
from sim_fallback.odd.quirks import Quirks
from sim_fallback.options import ODD_TRAITS
from tests.support.links import connected
from tests.support.servers import free_port
from tests.support.sites import make_site, thermostats
from tests.support.waiting import wait_for

PROGRAMME = ((0, 21.0),)


def bench_of(folder, url, devices, **simulation):
    simulation = {"loss": 0, "latency": ["0s", "0s"], "report_every": "2s"} | simulation
    site = make_site(folder, links={"broker": {"url": url}}, devices=devices, simulation=simulation)
    return make_bench(site, speed=50)


@contextlib.contextmanager
def served(folder, url, device, *traits, **quirks):
    bench = bench_of(folder, url, [{"name": "den", "link": "broker"} | device])
    bench.fleet.turn_dial(0, 21)
    bench.fleet.odd.add(0, Quirks(frozenset(traits), **quirks))
    with bench:
        yield bench


def test_a_zigbee_bridge_echoes_and_the_device_answers_when_asked(tmp_path, broker):
    peer = broker.client("zigbee2mqtt/den")
    device = {"profile": "zigbee2mqtt", "address": "den", "load": "heating"}
    traits = ("echo", "hold", "limits", "dead_band")
    quirks = {"steps": PROGRAMME, "ceiling_c": 22, "report_every_s": 1e6}

    def expect(**wanted):
        wait_for(lambda: peer.heard and wanted.items() <= json.loads(peer.heard[-1][1]).items(), 10)

    def tell(verb, **body):
        peer.publish(f"zigbee2mqtt/den/{verb}", json.dumps(body))

    with served(tmp_path, broker.url, device, *traits, **quirks) as bench:
        expect(preset="auto", system_mode="heat", occupied_cooling_setpoint=24)
        assert len(json.loads(peer.heard[-1][1])) == 7
        tell("set", occupied_heating_setpoint=23)
        wait_for(bench.shifted_names)
        expect(occupied_heating_setpoint=23, preset="auto")
        tell("get", occupied_heating_setpoint="")
        expect(occupied_heating_setpoint=22, preset="manual", occupied_cooling_setpoint=25)
        tell("set", occupied_heating_setpoint=21)
        tell("set", occupied_cooling_setpoint=24)
        tell("set", preset="auto")
        wait_for(lambda: not bench.shifted_names(), 10)


@pytest.mark.parametrize(
    ("profile", "address", "traits"),
    [
        ("esphome", "node/ac", ("write_starts", "hold")),
        ("home-assistant", "den", ("write_starts",)),
        ("heatmiser-edge", 1, ("write_starts", "hold")),
    ],
)
def test_a_link_can_undo_what_its_write_did(tmp_path, broker, profile, address, traits):
    link = {"url": broker.url}
    if isinstance(address, int):
        link = {"url": f"modbus-tcp://127.0.0.1:{free_port()}", "poll": "200ms"}
        text = (files("device_drivers") / f"profiles/units/{profile}.toml").read_text()
        (tmp_path / (profile := "quick.toml")).write_text(text.replace('gap = "60ms"', ""))
    device = {"profile": profile, "address": address, "load": "heating"}
    with (
        served(tmp_path, link["url"], device, *traits, steps=PROGRAMME) as bench,
        connected(tmp_path, link, devices=[device]) as client,
    ):

        def shown(*meanings):
            return [s for s in client.board.snapshot().settings[0] if s.meaning in meanings]

        def send(**instead):
            columns = (np.array([number]) for number in (0, 21.0, 0.0, 21.0))
            commands = Commands(*columns, np.inf, even_if_off=frozenset([0]))
            client.link.send(replace(commands, **instead))

        client.expect("enabled", 1)
        bench.call(lambda: bench.puppets["den"].odd.switch(False))
        wait_for(lambda: len(shown("off", "schedule")) == len(traits), 10)
        before = shown("off", "schedule")
        send()
        wait_for(lambda: not shown("off", "schedule"), 10)
        assert bench.shifted_names() == ["den"]
        for setting in before:
            send(instead={0: setting})
            wait_for(lambda setting=setting: shown(setting.meaning), 10)
        assert bench.shifted_names() == []


def test_a_plain_thermostat_obeys_a_mode_write_and_is_then_named(tmp_path, broker):
    bench = bench_of(tmp_path, broker.url, thermostats(2))
    peer = broker.client("zigbee2mqtt/d1")
    peer.react = lambda *_: peer.publish("zigbee2mqtt/d1/set", '{"system_mode":"off"}')
    assert emulate(load_site(tmp_path / "site.toml"), bench, 25)["left_shifted_devices"] == ["d1"]


@pytest.mark.parametrize(
    ("profile", "ruled_out"),
    [("zigbee2mqtt", set()), ("bac-002", {"echo", "hold", "override", "dead_band"})],
)
def test_a_device_has_only_traits_that_its_profile_allows(tmp_path, profile, ruled_out):
    url = "mqtt://127.0.0.1:1" if profile == "zigbee2mqtt" else "modbus-tcp://127.0.0.1:1"
    devices = [
        device | {"address": str(i + 1)} for i, device in enumerate(thermostats(25, profile))
    ]
    odd = bench_of(tmp_path, url, devices, odd_devices=1).fleet.odd.devices
    assert {*ODD_TRAITS}.difference(*(device.quirks.traits for device in odd.values())) == ruled_out
