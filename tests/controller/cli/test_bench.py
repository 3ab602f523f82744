"""What `emulate` announces, and its agents."""

import numpy as np
import pytest

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from controller.service.links import close_links, make_links, open_links
from device_drivers.board import Board
from device_drivers.types import PolicyUpdate
from tests.support.processes import cli_json
from tests.support.servers import free_port
from tests.support.sites import make_site, thermostats
from tests.support.waiting import wait_for


@pytest.mark.long
def test_what_is_emulated_is_discovered_and_then_read(tmp_path, broker):
    devices = [*thermostats(2), *thermostats(1, "home-assistant", first=2)]
    devices += thermostats(1, "esphome", first=3, address="node/ac")
    devices += thermostats(1, "mitsubishi2mqtt", first=4)
    site = make_site(tmp_path, links={"broker": {"url": broker.url}}, devices=devices)
    with make_bench(site, 30):
        (path := tmp_path / "found.toml").write_text(cli_json("discover", broker.url)["config"])
        checked = cli_json("check", path)["devices"]
    assert len(load_site(path).config.devices) == 5
    assert all(device["setpoint_c"] and device["enabled"] for device in checked)


@pytest.mark.parametrize("scheme", ["mqtt", "modbus-tcp"])
def test_its_agents_take_a_policy(tmp_path, broker, scheme):
    url = broker.url if scheme == "mqtt" else f"{scheme}://127.0.0.1:{free_port()}"
    devices = [device | {"address": n + 1} for n, device in enumerate(thermostats(20, "agent"))]
    site = make_site(tmp_path, links={"broker": {"url": url}}, devices=devices)
    with make_bench(site, 60) as bench:
        fleet = bench.fleet
        links = make_links(site, Board(20, 0, lambda: fleet.now_s), print, 60)
        assert open_links(links) == {}
        start_only, locks_s = np.array([[[1.0] * 4, [0.0] * 4]]), np.full(20, 180.0)
        labels = np.zeros(20, int)
        links[0].broadcast(PolicyUpdate(start_only, labels, locks_s, locks_s, 600, np.inf))
        wait_for(lambda: fleet.now_s > 240)
        close_links(links)
    (twin := fleet.left_alone()).advance(fleet.now_s)
    assert fleet.audit.starts >= twin.audit.starts + 3
