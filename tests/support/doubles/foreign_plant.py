"""Houses that share no code with the product, talking as Zigbee2MQTT and an SDM630 do."""

import json
import math
import random
import threading
import time

from tests.support.doubles.modbus_slave import Slave, float_words


class House:
    def __init__(self, rng):
        self.kw = rng.uniform(2.0, 3.4)
        self.nameplate_kw = round(self.kw * rng.choice([0.9, 1.1]), 2)
        self.cooling_kw = self.kw * rng.uniform(2.7, 3.3)
        self.c_air, self.c_mass = rng.uniform(0.4, 0.8), rng.uniform(2, 5)
        self.u_out, self.u_mass = rng.uniform(0.2, 0.35), rng.uniform(2, 4)
        self.gain, self.lag = rng.uniform(0.5, 1.2), rng.uniform(45, 120)
        self.chosen = self.setpoint = self.mass = 22 + rng.randrange(7) / 2
        self.air = self.sensor = self.setpoint + rng.uniform(-0.5, 0.5)
        self.on, self.switched, self.short_cycles = rng.random() < 0.43, -math.inf, 0
        self.said, self.next_report = None, rng.uniform(0, 30)

    def step(self, now, dt):
        flow = self.u_mass * (self.air - self.mass)
        heat = self.u_out * (33 - self.air) + self.gain - flow - self.on * self.cooling_kw
        self.air += heat / self.c_air * dt / 3600
        self.mass += flow / self.c_mass * dt / 3600
        self.sensor += (self.air - self.sensor) * dt / self.lag
        if self.sensor < self.setpoint - 0.5 if self.on else self.sensor > self.setpoint + 0.5:
            self.short_cycles += now - self.switched < (180 if self.on else 300)
            self.on, self.switched = not self.on, now

    def state(self):
        return {
            "local_temperature": round(self.sensor, 1),
            "occupied_cooling_setpoint": self.setpoint,
            "system_mode": "cool",
            "running_state": "cool" if self.on else "idle",
        }


class ForeignPlant:
    """`trace` holds time, signal and true power for each second. The thermostats have no locks."""

    def __init__(self, broker, count, speed, signal, on_change=True, seed=0):
        self._rng = random.Random(seed)
        self.houses = [House(self._rng) for _ in range(count)]
        for now in range(-3600, 0, 10):
            for house in self.houses:
                house.step(now, 10)
        self.now, self.trace, self._under_way = 0, [], []
        self._speed, self._signal, self._on_change = speed, signal, on_change
        self.meter = Slave({1: {"input": {52: 0, 53: 0}}})
        self._client = broker.client("zigbee2mqtt/+/set")
        self._client.react = self._receive
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._live, daemon=True)

    def __enter__(self):
        self.meter.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.meter.__exit__()

    def _receive(self, topic, text):
        if self._rng.random() > 0.01:
            house = self.houses[int(topic.split("/")[1][1:])]
            setpoint = json.loads(text)["occupied_cooling_setpoint"]
            self._under_way.append((self.now + self._rng.uniform(2, 6), house, setpoint))

    def _live(self):
        began = time.monotonic()
        while not self._stop.wait(began + self.now / self._speed - time.monotonic()):
            self.now += 1
            for command in [c for c in self._under_way if c[0] <= self.now]:
                self._under_way.remove(command)
                command[1].setpoint = command[2]
            for number, house in enumerate(self.houses):
                house.step(self.now, 1)
                state = house.state()
                if self.now >= house.next_report or (self._on_change and state != house.said):
                    house.said, house.next_report = state, self.now + 30
                    self._client.publish(f"zigbee2mqtt/d{number}", json.dumps(state))
            power_kw = sum(house.kw for house in self.houses if house.on)
            watts = 1000 * power_kw * self._rng.gauss(1, 0.005)
            self.meter.units[1]["input"] = dict(enumerate(float_words(watts), 52))
            signal = self._signal(self.now)
            if self.now % 2 == 0:
                self._client.publish("grid/regulation", f"{signal:.5f}")
            self.trace.append((self.now, signal, power_kw))
