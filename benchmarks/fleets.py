"""Large simulated fleets on a broker, each played by a process of its own."""

import json
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import paho.mqtt.client as mqtt

from device_drivers.types import PolicyUpdate
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.options import Hardware, PlantOptions

THERMOSTATS_EVERY_S, SAMPLED = 10, 100
_AGENTS = "thermofleet/agent"


def _connected(port: int, topic: str, hear: Any) -> mqtt.Client:
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, data, message: hear(message.topic, json.loads(message.payload))
    client.connect("127.0.0.1", port)
    client.subscribe(topic)
    return client


def _tenths(client: mqtt.Client, speed: float) -> Iterator[int]:
    """Of a second, with the messages between them."""
    began = time.monotonic()
    for tenth in range(10**9):
        client.loop(0)
        while (left_s := began + tenth / 10 / speed - time.monotonic()) > 0:
            client.loop(left_s)
        yield tenth


def play_thermostats(port: int, devices: int, speed: float, truth: Connection) -> None:
    """As Zigbee2MQTT would publish them."""
    fleet = SimulatedFleet(Hardware.plain(devices), PlantOptions(), lambda _: 33.0)
    thermostats, every, quality = (
        fleet.thermostats,
        10 * THERMOSTATS_EVERY_S,
        np.random.default_rng(0),
    )

    def obey(topic: str, body: dict[str, float]) -> None:
        (thermostats.setpoint_c[int(topic.split("/")[1])],) = body.values()

    client = _connected(port, "zigbee2mqtt/+/set", obey)
    for tenth in _tenths(client, speed):
        fleet.advance(tenth // 10)
        rooms_c, linkquality = fleet.temperature_c(), quality.integers(20, 255, devices)
        for row in range(tenth % every, devices, every):
            state = {
                "linkquality": int(linkquality[row]),
                "local_temperature": round(float(rooms_c[row]), 1),
                "occupied_cooling_setpoint": float(thermostats.setpoint_c[row]),
                "running_state": "cool" if thermostats.running[row] else "idle",
                "system_mode": "cool",
            }
            client.publish(f"zigbee2mqtt/{row}", json.dumps(state))
        client.publish("signal", f"{np.sin(tenth / 300):.3f}")


def play_agents(port: int, devices: int, speed: float, truth: Connection) -> None:
    """All follow group 0. One in `SAMPLED` reports, and a meter shows them all. When `truth` asks,
    it gets their rating, their short cycles, and their true power at each time."""
    hardware = Hardware.plain(devices)
    hardware.agent[:] = True
    fleet = SimulatedFleet(hardware, PlantOptions(locks=False), lambda _: 33.0)
    thermostats, listed, trace = fleet.thermostats, devices // SAMPLED, []
    labels, said = np.zeros(devices, dtype=np.int64), np.full((2, listed), np.nan)

    def obey(topic: str, body: dict[str, Any]) -> None:
        rates, locks_s = (
            np.array([[body["on"], body["off"]]]),
            (hardware.min_on_s, hardware.min_off_s),
        )
        fleet.broadcast(PolicyUpdate(rates, labels, *locks_s, body["lease_s"], np.inf))

    client = _connected(port, f"{_AGENTS}/policy", obey)
    for tenth in _tenths(client, speed):
        if truth.poll():
            truth.send(
                (truth.recv(), fleet.plant.nameplate_kw.sum(), fleet.audit.short_cycles, trace)
            )
        if tenth % 10:
            continue
        before_s = fleet.now_s
        fleet.advance(tenth // 10)
        if fleet.now_s > before_s:
            trace.append((time.monotonic(), float(fleet.device_kw().sum())))
            meter = {"total_act_power": round(1000 * fleet.meter_kw())}
            client.publish("feeder/status/em:0", json.dumps(meter))
        now = np.array([fleet.temperature_c()[:listed].round(1), thermostats.running[:listed]])
        due = (now != said).any(axis=0) | ((np.arange(listed) + tenth // 10) % 30 == 0)
        for row in np.flatnonzero(due).tolist():
            state = {"v": 1, "temperature_c": now[0, row], "running": bool(now[1, row])}
            state |= {"setpoint_c": thermostats.setpoint_c[row], "mode": "cool"}
            client.publish(f"{_AGENTS}/{row}/state", json.dumps(state))
        said = now
