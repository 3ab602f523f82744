"""`emulate` as the utility's server, and the running service that follows it."""

import json
import shutil
import urllib.error
import urllib.request
from urllib.parse import urlencode

import pytest

from controller.emulation.utility import make_server
from controller.errors import InputError
from device_drivers.link import LinkError
from sim_fallback.emulator.openadr_server import OpenAdrServer
from tests.support.dashboard import served
from tests.support.doubles.vtn import SECRET, Specification, event
from tests.support.manual import ROOT, blocks, commands_in
from tests.support.processes import cli_json, started
from tests.support.servers import free_port, listening
from tests.support.sites import make_site, thermostats, write_site
from tests.support.waiting import wait_for

LIMIT = "IMPORT_CAPACITY_LIMIT"


@pytest.fixture
def section(monkeypatch):
    monkeypatch.setenv("VTN_SECRET", SECRET)
    url = f"http://127.0.0.1:{free_port()}/openadr3"
    return {"version": "3", "url": url, "client_id": "pilot", "client_secret_env": "VTN_SECRET"}


class Utility:
    def __init__(self, url):
        self._url, self.token = url, ""

    def log_in(self, secret=SECRET):
        form = {"grant_type": "client_credentials", "client_id": "pilot", "client_secret": secret}
        status, answer = self.ask("POST", "/auth/token", urlencode(form).encode())
        self.token = answer.get("access_token", "")
        return status, answer

    def ask(self, method, path, content=None):
        data = json.dumps(content).encode() if isinstance(content, dict) else content
        headers = {"Authorization": f"Bearer {self.token}"}
        request = urllib.request.Request(self._url + path, data, headers, method=method)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            answer = opener.open(request, timeout=30)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return answer.status, json.load(answer)


def test_the_server_answers_in_the_specifications_forms(section, data):
    utility, specification = Utility(section["url"]), Specification(data, "3.1")

    def check(name, status, answer):
        assert answer[0] == status
        specification.check(name, answer[1])
        return answer[1]

    def listed(query):
        return [found["id"] for found in utility.ask("GET", f"/events?{query}")[1]]

    with OpenAdrServer(section["url"], "pilot", SECRET).serving():
        check("authServerInfo", 200, utility.ask("GET", "/auth/server"))
        check("problem", 401, utility.ask("GET", "/events"))
        check("authError", 400, utility.log_in("wrong"))
        check("clientCredentialResponse", 200, utility.log_in())
        for number in range(52):
            call = event("", LIMIT, 9, targets=[f"pole-{number}"], programID=str(number % 2))
            check("event", 201, utility.ask("POST", "/events", call))
        assert (len(listed("")), listed("skip=50")) == (50, ["event-51", "event-52"])
        assert listed("programID=1&targets=pole-0&targets=pole-1") == ["event-2"]
        edited = check("event", 200, utility.ask("PUT", "/events/event-1", call))
        assert check("event", 200, utility.ask("GET", "/events/event-1")) == edited
        check("event", 200, utility.ask("DELETE", "/events/event-1"))
        check("problem", 404, utility.ask("GET", "/events/event-1"))
        check("problem", 400, utility.ask("GET", "/events?limit=51"))
        check("problem", 400, utility.ask("POST", "/events", b"{"))
        report = {"eventID": "event-2", "clientName": "pilot", "resources": []}
        check("report", 201, utility.ask("POST", "/reports", report))


def test_the_manuals_event_is_valid(data):
    (text,) = blocks("openadr", "json")
    assert json.loads(text) == json.loads((ROOT / "examples/openadr-events.json").read_text())
    Specification(data, "3.1").check("eventRequest", json.loads(text))


def test_only_loopback_is_served(tmp_path, section):
    elsewhere = section | {"url": "http://vtn.invalid/openadr3"}
    site = make_site(tmp_path, simulation={"devices": 5}, openadr=elsewhere)
    assert make_server(site, None) is None
    with pytest.raises(InputError, match=r"serves http://127\.0\.0\.1 only"):
        make_server(site, ROOT / "examples/openadr-events.json")
    with pytest.raises(LinkError, match="served only at"):
        OpenAdrServer(elsewhere["url"], None, "").serving().__enter__()


def test_a_server_that_is_running_is_left_in_place(tmp_path, section, vtn):
    site = make_site(tmp_path, simulation={"devices": 5}, openadr=section | {"url": vtn.url})
    assert make_server(site, None) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[\n{"programID": "1"},\n]', "line [23]: not valid JSON"),
        ('[{"programID": "1"}, {}]', "event 2: it lacks programID"),
        ("7", "event 1: it must be a JSON object"),
        ("[" * 100_000, "too deep"),
    ],
    ids=["comma", "programme", "number", "deep"],
)
def test_a_bad_file_of_events_is_refused(tmp_path, section, text, cause):
    (path := tmp_path / "events.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        make_server(make_site(tmp_path, simulation={"devices": 5}, openadr=section), path)


@pytest.mark.long
def test_the_manuals_rehearsal(tmp_path, monkeypatch):
    monkeypatch.setenv("VTN_SECRET", "rehearsal")
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.db*")
    )
    (emulate, run), port = commands_in(*blocks("openadr")), free_port()
    site = tmp_path / "examples/openadr.toml"
    site.write_text(site.read_text().replace(":8780", f":{port}") + "\n[web]\nport = 0\n")
    with started(*emulate, cwd=tmp_path) as server:
        wait_for(lambda: listening(port))
        cli_json(*run, "--speed", 120, "--duration", "75m", cwd=tmp_path)
        server.terminate()
        assert server.result() == {"openadr_events": 1, "openadr_reports": 1}


@pytest.mark.long
def test_a_servers_capacity_limit_is_kept_by_its_group(tmp_path, broker, section):
    """The group is judged by its own meter, which the emulator feeds from the houses' truth."""
    speed, utility, port = 40, Utility(section["url"]), free_port()
    tables = {
        "site": {"name": f"limit-{port}"},
        "control": {"mode": "active", "period": "10s", "warmup": "5m"},
        "limits": {"max_offset": 2, "comfort_band": 2.5},
        "weather": {"outdoor_c": 33},
        "links": {
            "broker": {"url": broker.url},
            "panel": {"url": f"modbus-tcp://127.0.0.1:{port}"},
        },
        "devices": thermostats(24, group="pole") + thermostats(8, first=24),
        "meters": [{"name": "pole", "link": "panel", "profile": "eastron-sdm630", "address": 1}],
        "groups": {"pole": {"meter": "pole"}},
        "openadr": section,
    }

    def pole():
        return api.json("/api/groups")["groups"][0]

    def reported_kw():
        reports = utility.ask("GET", "/reports")[1]
        return [r["resources"][0]["intervals"][0]["payloads"][0]["values"][0] for r in reports]

    (bench := tmp_path / "bench").mkdir()
    with started("emulate", write_site(bench, **tables), "--speed", speed) as emulator:
        wait_for(lambda: "Ready" in emulator.log_text(), 60)
        utility.log_in()
        with served(tmp_path, speed, **tables) as api:
            usual_kw = wait_for(lambda: pole().get("quarter_hour_kw"), 120)
            limit_kw = round(0.75 * usual_kw, 1)
            asked = {"payloadType": "DEMAND", "frequency": 1, "repeat": -1}
            keys = {"start": "0001-01-01", "each": "PT15M", "duration": "P9999Y", "units": "KW"}
            call = event("", LIMIT, limit_kw, targets=["pole"], reportDescriptors=[asked], **keys)
            utility.ask("POST", "/events", call)
            wait_for(lambda: pole()["limit_kw"] == limit_kw)
            wait_for(lambda: len(reported_kw()) >= 2, 180)
            print(f"usual {usual_kw} kW, limit {limit_kw} kW, quarter hours {reported_kw()}")
            assert reported_kw()[1] <= 1.05 * limit_kw < pole()["baseline_kw"]
            assert pole()["quarter_hour_kw"] <= 1.05 * limit_kw
        with served(tmp_path, speed, **tables) as api:  # The first was killed.
            wait_for(lambda: pole().get("limit_kw") == limit_kw)
            utility.ask("DELETE", "/events/event-1")
            wait_for(lambda: pole()["limit_kw"] is None, 60)
            assert SECRET not in api.process.log_text()
        emulator.terminate()
        assert emulator.result()["caused_short_cycles"] == 0
