"""Each home's private page."""

import re

import pytest

from tests.support.dashboard import Api, served
from tests.support.processes import cli_json
from tests.support.servers import free_port
from tests.support.waiting import wait_for


def left_out(api):
    devices = api.json("/api/devices")["devices"]
    return {home["name"]: home["reason"] for home in devices if " out" in home["reason"]}


@pytest.mark.long
def test_a_link_reads_and_changes_nothing_of_another_home(tmp_path):
    port, path = free_port(), tmp_path / "site.toml"
    tables = {
        "site": {"name": tmp_path.name},
        "control": {"period": "10s", "strategy": "none"},
        "simulation": {"devices": 3, "start": "2026-07-15T23:25"},
        "events": [{"start": "2026-07-16T16:00", "duration": "1h", "shed_kw": 1}],
        "residents": {"port": port, "contact": "<b>the office</b>"},
    }
    with served(tmp_path, 100, **tables) as api:
        links = cli_json("residents", path)["links"]
        one, two, _ = (link.removeprefix(f"http://127.0.0.1:{port}") for link in links.values())
        door = Api(tmp_path, port, None)

        def visit(path, method="GET", body=None):
            return door.ask(path, method, body, {})

        page = visit(f"{one}?name=simulated-2")[1]
        assert set(re.findall(r"simulated-\d", page)) == {"simulated-1"}
        assert ("16 Jul 2026, 16:00 to 17:00" in page, "<b>the office" in page) == (True, False)
        token = one.rpartition("/")[2]
        bearer = {"Authorization": f"Bearer {token}"}
        for route in ("/", "/api/status", "/metrics", "/openapi.json", "/home/simulated-2"):
            assert door.ask(route, headers=bearer)[0] == 404
        assert api.ask("/api/hand-back", "POST", None, bearer)[0] == 401
        visit(f"{two}?choice=leave")
        assert "We leave your" in visit(f"{one}?choice=not-today&name=simulated-3", "POST")[1]
        assert left_out(api) == {"simulated-1": "Left out today, by its resident"}
        assert "You have left" in visit(f"{two}?choice=leave", "POST")[1]
        assert cli_json("residents", path, "simulated-2", "--revoke")["revoked"] == ["simulated-2"]
        assert (visit(two)[0], visit(f"{two}?choice=not-today", "POST")[0]) == (404, 404)
    assert not any(token.encode() in file.read_bytes() for file in tmp_path.glob("pilot.db*"))
    with served(tmp_path, 100, **tables) as api:
        assert set(left_out(api)) == {"simulated-1", "simulated-2"}
        wait_for(lambda: left_out(api) == {"simulated-2": "Opted out"}, 90)
        assert api.json()["now_ms"] >= 1784160000_000
