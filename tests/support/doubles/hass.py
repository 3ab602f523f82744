"""A real Home Assistant, driven through its REST API."""

import json
import os
import shutil
import subprocess
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from tests.support.servers import free_port, listening
from tests.support.waiting import wait_for

_PEERS = Path(__file__).parents[2] / "peers"
VERSIONS = {"old": "hass", "current": "hass-current"}
"""The folder of each among the peers."""


class HomeAssistant:
    """Room `n` is a generic thermostat on `sensor.room_n`, which switches `input_boolean.ac_n`.

    With stand-ins for `clouds`, it has their integrations' thermostats and no others.
    """

    def __init__(self, peers, folder, rooms, version="old", clouds=None, units="us_customary"):
        if version not in os.environ.get("THERMOFLEET_HASS", version).split():
            pytest.skip(f"HASS leaves out the {version} Home Assistant")
        self.port, self._folder, self.token = free_port(), folder, ""
        self.url, self._http = (
            f"homeassistant://127.0.0.1:{self.port}",
            f"http://127.0.0.1:{self.port}",
        )
        self._python = peers / VERSIONS[version] / "bin/python"
        self._environment = os.environ | ({"STAND_IN_CLOUDS": clouds.url} if clouds else {})
        thermostat = {
            "platform": "generic_thermostat",
            "ac_mode": True,
            "initial_hvac_mode": "cool",
        }
        thermostat |= {"target_temp": 75, "cold_tolerance": 0.9, "hot_tolerance": 0.9}
        config = {
            "homeassistant": {"unit_system": units, "time_zone": "UTC", "country": "US"},
            "http": {"server_host": "127.0.0.1", "server_port": self.port},
            "input_boolean": {f"ac_{n}": {} for n in (*range(rooms), "relay")},
            "weather": [{"platform": "ecobee"}],
            "switch": [{"platform": "flaky"}],
            "climate": [{"platform": "ecobee"}]
            + [
                thermostat
                | {"name": f"room {n}", "unique_id": f"room {n}", "heater": f"input_boolean.ac_{n}"}
                | {"target_sensor": f"sensor.room_{n}"}
                for n in range(rooms)
            ],
        } | {name: {} for name in ("api", "auth", "websocket_api", "config")}
        if clouds:
            clouds.sign_in(folder)
            del config["weather"], config["switch"], config["climate"]
        else:
            shutil.copytree(_PEERS / "hass_components", folder / "custom_components")
        (folder / "configuration.yaml").write_text(json.dumps(config))
        script = ["-m", "homeassistant", "--script", "auth", "-c", folder, "add", "pilot", "secret"]
        subprocess.run([self._python, *script], check=True, capture_output=True)

    def __enter__(self):
        command = [self._python, _PEERS / "hass_launcher.py", "--skip-pip", "-c", self._folder]
        self.process = subprocess.Popen(command, env=self._environment, stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port), 120)
        wait_for(self._is_running, 120)
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(60)

    def _is_running(self):
        try:
            if not self.token:
                self.token = self.log_in()["access_token"]
            return self.ask("/api/config")["state"] == "RUNNING"
        except OSError:
            return False

    def log_in(self):
        client = {"client_id": f"{self._http}/"}
        begin = {"handler": ["homeassistant", None], "redirect_uri": f"{self._http}/"}
        flow = self.ask("/auth/login_flow", client | begin)["flow_id"]
        code = self.ask(
            f"/auth/login_flow/{flow}", client | {"username": "pilot", "password": "secret"}
        )
        form = client | {"grant_type": "authorization_code", "code": code["result"]}
        return self.ask("/auth/token", form=form)

    def ask(self, path, body=None, form=None):
        data = urllib.parse.urlencode(form) if form else body and json.dumps(body)
        headers = {} if path.startswith("/auth") else {"Authorization": f"Bearer {self.token}"}
        request = urllib.request.Request(self._http + path, data and data.encode(), headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.loads(answer.read() or "null")

    def put(self, entity, state, **attributes):
        self.ask(f"/api/states/{entity}", {"state": state, "attributes": attributes})

    def call(self, service, entity, **data):
        self.ask(f"/api/services/{service.replace('.', '/')}", {"entity_id": entity} | data)

    def state(self, entity):
        found = self.ask(f"/api/states/{entity}")
        return found["attributes"] | {"state": found["state"]}
