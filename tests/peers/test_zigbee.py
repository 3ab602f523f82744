"""Every climate model of zigbee-herdsman-converters, from its announcement to the limits in use."""

import json
import subprocess
import time
from pathlib import Path

from controller.config.site import load_site
from controller.service.links import make_links
from device_drivers.board import Board
from tests.support.processes import cli_json
from tests.support.servers import program


def test_coolers_are_offered_for_cooling_and_within_their_ranges(tmp_path, peers, broker):
    listed = subprocess.check_output(
        [program("node"), Path(__file__).with_name("zigbee_models.js"), peers]
    )
    broker.client().publish("zigbee2mqtt/bridge/devices", listed.decode(), retain=True)
    (path := tmp_path / "site.toml").write_text(cli_json("discover", broker.url)["config"])
    site = load_site(path)
    (link,) = make_links(site, Board(len(site.config.devices), 0, time.monotonic), print)
    features = {
        (model["friendly_name"], feature["property"]): feature
        for model in json.loads(listed)
        for expose in model["definition"]["exposes"]
        if expose["type"] == "climate"
        for feature in expose["features"]
    }
    coolers = {
        k[0]
        for k, feature in features.items()
        if feature["name"] == "system_mode" and "cool" in feature["values"]
    }
    cooling = {
        reporter.endpoint.address for reporter in link.reporters if not reporter.endpoint.heating
    }
    print(
        "FIGURE",
        len(coolers),
        len(cooling),
        len({device.address for device in site.config.devices}),
    )
    assert (len(coolers), cooling) == (51, coolers)
    for reporter, wired in zip(link.reporters, site.wiring.devices, strict=True):
        announced = features[reporter.endpoint.address, wired.capabilities.reads[1]]
        assert (
            announced["value_min"]
            <= reporter.limits_c[0]
            < reporter.limits_c[1]
            <= announced["value_max"]
        )
        assert (reporter.endpoint.step or 0.5) >= announced["value_step"]
