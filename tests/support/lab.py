"""A lab's bench of units on plugs, and plans for it."""

import contextlib
import csv

import tomlkit

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.servers import free_port
from tests.support.sites import meter, write_site

RATINGS_KW = [0.9, 1.1, 1.2, 1.4, 1.0, 1.5]


def plugs(count=6):
    keys = {"link": "broker", "profile": "shelly", "setpoint_c": 24, "rated_kw": 1.2}
    keys["sensor_profile"] = "zigbee2mqtt"
    return [
        keys | {"name": f"ac-{i}", "address": f"plug-{i}", "sensor_address": f"room_{i}"}
        for i in range(1, count + 1)
    ]


def write_lab(folder, broker_url="mqtt://127.0.0.1:1", **tables):
    """At 35 °C, where a unit draws its rating."""
    panel_url = f"modbus-tcp://127.0.0.1:{free_port()}"
    usual = {
        "control": {"mode": "active"},
        "limits": {"comfort_band": 3},
        "weather": {"outdoor_c": 35},
        "links": {"broker": {"url": broker_url}, "panel": {"url": panel_url}},
        "meters": [meter()],
        "devices": plugs(),
    }
    return write_site(folder, **usual | tables)


def write_plan(folder, *trials, **keys):
    path = folder / "plan.toml"
    path.write_text(tomlkit.dumps(keys | {"trials": list(trials)}))
    return path


@contextlib.contextmanager
def emulated(path, speed, seed=0, **simulation):
    """The site's devices over real sockets. Their ratings and `simulation` are not in its file."""
    listed = load_site(path).config.devices
    devices = [
        device.model_dump(exclude_unset=True) | {"rated_kw": rated_kw}
        for device, rated_kw in zip(listed, RATINGS_KW, strict=False)
    ]
    site = load_site(path, {"devices": devices, "simulation": simulation})
    with make_bench(site, speed, seed) as bench:
        yield bench


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
