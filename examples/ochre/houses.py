"""NREL's OCHRE houses as Zigbee2MQTT thermostats behind a Shelly meter.

See docs/guides/plants.md.

Any simulator or bench attaches the same way: publish each room's state and the total power, and
obey set-points. Nothing here imports thermofleet.
"""

import argparse
import contextlib
import datetime
import json
import queue
import random
import time
from pathlib import Path

import paho.mqtt.client as mqtt
from ochre import Dwelling
from ochre.utils import default_input_path

STEP_S = 4
SPIN_UP_S = 5400
KINDS = (
    ("bldg0112631-up00.xml", "bldg0112631_schedule.csv"),
    ("BEopt_example.xml", "BEopt_example_schedule.csv"),
)


class House:
    """OCHRE's house under a stock thermostat: ±0.5 °C, and locks of 3 minutes on and 5 off."""

    def __init__(self, number: int, seconds: float) -> None:
        rng, inputs = random.Random(number), Path(default_input_path)
        building, schedule = (str(inputs / "Input Files" / name) for name in KINDS[number % 2])
        self._dwelling = Dwelling(
            name=f"house-{number}",
            start_time=datetime.datetime(2018, 7, 15, 12),
            time_res=datetime.timedelta(seconds=STEP_S),
            duration=datetime.timedelta(seconds=seconds + SPIN_UP_S + 60),
            hpxml_file=building,
            hpxml_schedule_file=schedule,
            weather_file=str(inputs / "Weather/USA_CO_Denver.Intl.AP.725650_TMY3.epw"),
            save_results=False,
            verbosity=3,
            seed=number,
        )
        self.running, self._phase_s = rng.random() < 0.4, rng.uniform(0, 300)
        self._advance()
        self.chosen_c = self.setpoint_c = 22 + rng.randrange(7) / 2
        for _ in range(rng.randrange(SPIN_UP_S // 2, SPIN_UP_S) // STEP_S):
            self.step()

    def step(self) -> None:
        above_c = self.room_c - self.setpoint_c
        wanted = above_c > -0.5 if self.running else above_c > 0.5
        if wanted != self.running and self._phase_s >= (180 if self.running else 300):
            self.running, self._phase_s = wanted, 0
        self._advance()

    def state(self) -> str:
        return json.dumps(
            {
                "local_temperature": round(self.room_c, 1),
                "occupied_cooling_setpoint": self.setpoint_c,
                "running_state": "cool" if self.running else "idle",
                "system_mode": "cool",
            }
        )

    def _advance(self) -> None:
        result = self._dwelling.update({"HVAC Cooling": {"Duty Cycle": int(self.running)}})
        self.room_c = float(result["Temperature - Indoor (C)"])
        self.power_kw = float(result["HVAC Cooling Electric Power (kW)"])
        self._phase_s += STEP_S


def serve(houses: dict[str, House], port: int, speed: float, seconds: float) -> None:
    inbox, said = queue.SimpleQueue(), {}
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("zigbee2mqtt/+/set")
    client.on_message = lambda client, data, message: inbox.put(message)
    client.connect("127.0.0.1", port)
    client.loop_start()
    print("The houses are ready.", flush=True)
    began = time.monotonic()
    for step in range(int(seconds / STEP_S)):
        time.sleep(max(began + step * STEP_S / speed - time.monotonic(), 0))
        while not inbox.empty():
            message = inbox.get()
            house = houses[message.topic.split("/")[1]]
            house.setpoint_c = json.loads(message.payload)["occupied_cooling_setpoint"]
        for name, house in houses.items():
            house.step()
            if house.state() != said.get(name) or step % 8 == 0:
                said[name] = house.state()
                client.publish(f"zigbee2mqtt/{name}", said[name])
        watts = 1000 * sum(house.power_kw for house in houses.values())
        client.publish("feeder/status/em:0", json.dumps({"total_act_power": watts}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=100)
    parser.add_argument("--port", type=int, default=18831, help="of the broker on loopback")
    parser.add_argument("--speed", type=float, default=10)
    parser.add_argument("--hours", type=float, default=1.5)
    options = parser.parse_args()
    seconds = 3600 * options.hours
    houses = {f"house-{number}": House(number, seconds) for number in range(options.houses)}
    with contextlib.suppress(KeyboardInterrupt):
        serve(houses, options.port, options.speed, seconds)
    shifted = sum(house.setpoint_c != house.chosen_c for house in houses.values())
    print(f"{shifted} houses were left shifted.")


if __name__ == "__main__":
    main()
