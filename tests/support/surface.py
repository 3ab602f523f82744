"""The public surface, as the product shows it.

`python -m tests.support.surface FILE` lists it for a new release.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer

from controller.cli import app
from controller.config.keys.schema import Config
from device_drivers.profiles.profile import Profile
from tests.support.dashboard import Api
from tests.support.processes import cli_json, started
from tests.support.servers import Mosquitto, free_port, listening
from tests.support.sites import meter, thermostats, write_site
from tests.support.waiting import wait_for

MODULES = ["device_drivers.types", "planner.strategy", "thermofleet"]
START = "2026-07-15T14:00"


def keys_of(value, path=""):
    """Every key of a JSON value, by its dotted path."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in {path + name, *keys_of(item, f"{path}{name}.")}}


def of_the_code(folder):
    root, found = typer.main.get_command(app), {}
    for name, command in ({"thermofleet": root} | root.commands).items():
        found[f"options of {name}"] = {
            f"{place}:{word}" if param.param_type_name == "argument" else word
            for place, param in enumerate(p for p in command.params)
            for word in (*param.opts, *param.secondary_opts)
        }
    for model in (Config, Profile):
        schema = model.model_json_schema()
        for name, table in ({model.__name__: schema} | schema.get("$defs", {})).items():
            found[f"keys of {name}"] = set(table.get("properties", ()))
    profiles = Path(inspect.getfile(Profile)).parent
    found["profiles"] = {path.stem for path in profiles.glob("*/*.toml")}
    for module in map(importlib.import_module, MODULES):
        names = found[module.__name__] = set()
        for name in (attribute for attribute in dir(module) if not attribute.startswith("_")):
            value = getattr(module, name)
            ours = getattr(value, "__module__", module.__name__) == module.__name__
            if ours or hasattr(module, "__all__") or name in ("Floats", "Bools", "Ints", "Wish"):
                names |= {name, *(f"{name}.{member}" for member in _members(value))}
        names -= {"math", "np", "TYPE_CHECKING"}
    return found


def _members(value):
    if inspect.isfunction(value):
        return inspect.signature(value).parameters
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    attributes = [name for name in vars(value) if name[0] != "_"] if inspect.isclass(value) else []
    return [*attributes, *(f"{place}:{field.name}" for place, field in enumerate(fields))]


def of_dry_commands(folder):
    hours = "".join(f"2026-07-15T{hour}:00Z,{80 + hour}\n" for hour in range(10, 20))
    (folder / "prices.csv").write_text(f"time,price_usd_per_mwh\n{hours}")
    np.savetxt(folder / "signal.csv", np.sin(np.arange(200) / 20))
    room_c, running, rows = 24.0, False, ["time,room_c,outdoor_c,running"]
    for minute in range(0, 2880, 5):
        outdoor_c = 31 + 3 * np.sin(minute / 230)
        room_c += 0.02 * (outdoor_c - room_c) - 0.4 * running
        running = room_c > (23.5 if running else 24.5)
        rows.append(f"{1784073600 + 60 * minute},{room_c:.2f},{outdoor_c:.1f},{int(running)}")
    (folder / "log.csv").write_text("\n".join(rows))
    tables = {
        "control": {"period": "20s", "handback": 0},
        "links": {"broker": {"url": "mqtt://127.0.0.1:1"}},
        "devices": thermostats(5),
        "simulation": {"start": START},
    }
    (folder / "wish").mkdir()
    write_site(folder / "wish", reference={"synthetic": True, "capacity": 0.2}, **tables)
    events = [{"start": START, "duration": "5m", "shed_kw": 1}]
    write_site(folder, prices={"file": "prices.csv"}, events=events, **tables)
    lines = [
        "init new.toml",
        "demo --duration 10s",
        "simulate site.toml --duration 6m",
        "report site.toml",
        "export site.toml",
        "inspect log.csv",
        "identify log.csv",
        "score signal.csv signal.csv",
        "capacity site.toml --horizon 1h --trials 3 --profile signal.csv",
        "plan site.toml --horizon 1h",
        "plan wish/site.toml --horizon 5m",
        "study wish/site.toml --seeds 1 --duration 1m --workers 1",
    ]
    return {line: keys_of(cli_json(*line.split(), cwd=folder)) for line in lines}


def of_a_live_site(folder):
    port, panel, found, fast = free_port(), free_port(), {}, ("--speed", 60)
    with Mosquitto(folder) as broker:
        path = write_site(
            folder,
            control={"mode": "active", "handback": 0},
            limits={"min_on": "1m", "min_off": "1m"},
            links={
                "broker": {"url": broker.url},
                "panel": {"url": f"modbus-tcp://127.0.0.1:{panel}"},
            },
            devices=thermostats(3),
            meters=[meter()],
            web={"port": port},
        )
        with started("emulate", path, *fast) as bench:
            wait_for(lambda: listening(panel), 60)
            found["check"] = cli_json("check", path)
            found["discover"] = cli_json("discover", broker.url, "--wait", "0.2s")
            found["commission"] = cli_json(
                "commission", path, "d0", "--wait", "4s", *fast, status=1
            )
            with started("run", path, "--speed", 20) as process:
                wait_for(lambda: listening(port), 60)
                found |= _of_the_api(Api(folder, port, process))
                process.terminate()
                found["run"] = process.result()
            found["release"] = cli_json("release", path)
            bench.terminate()
            found["emulate"] = bench.result()
    return {
        name: value if isinstance(value, set) else keys_of(value) for name, value in found.items()
    }


def _of_the_api(api):
    wait_for(lambda: api.json().get("heard") == 3 and api.json()["capacity"], 60)
    routes = api.json("/openapi.json")["paths"]
    found = {
        "routes": {f"{method}:{path}" for path, methods in routes.items() for method in methods},
        "/metrics": set(re.findall(r"TYPE (\w+)", api.ask("/metrics")[1])),
        "/healthz": json.loads(api.ask("/healthz")[1]),
        "/api/events": api.json("/api/events", "POST", {"duration": "1m", "shed_kw": 1}),
        "/api/hand-back": api.json("/api/hand-back", "POST"),
    }
    return found | {
        path: api.json(path) for path in ("/api/status", "/api/devices", "/api/device?name=d0")
    }


PARTS = [of_the_code, of_dry_commands, of_a_live_site]

if __name__ == "__main__":
    surface = {}
    for part in PARTS:
        with tempfile.TemporaryDirectory() as own_folder:
            listed = part(Path(own_folder))
        surface[part.__name__] = {name: " ".join(sorted(keys)) for name, keys in listed.items()}
    Path(sys.argv[1]).write_text(json.dumps(surface, indent=1) + "\n")
