"""The manual's commands are run. See also test_ochre.py and test_systemd.py."""

import contextlib
import json
import re
import shutil
import sqlite3
import subprocess
from datetime import UTC, datetime
from urllib.request import ProxyHandler, build_opener

import pytest
from pymodbus.client import ModbusTcpClient

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dashboard import served
from tests.support.manual import PAGES, ROOT, blocks, commands_in
from tests.support.processes import cli, started
from tests.support.servers import free_port, listening, program
from tests.support.waiting import wait_for

PLAIN = [
    pytest.param(commands, id=f"{name}-{commands[0][0]}")
    for name in ("planning", "events", "settlement")
    for commands in map(commands_in, blocks(name))
    if commands
]


@pytest.fixture
def clone(tmp_path):
    ignored = shutil.ignore_patterns("*.db*")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=ignored)
    return tmp_path


def succeeds(command, folder, *more):
    done = cli(*command, *more, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_page_has_commands_that_these_tests_miss():
    pages = {page.stem for page in PAGES[1:] if "```sh" in page.read_text()}
    assert pages <= {
        *("dry-run", "pilot", "bench", "results"),
        *("agent", "dashboard", "events", "openadr", "planning", "settlement"),
    }


@pytest.mark.long
@pytest.mark.parametrize("commands", PLAIN)
def test_a_block_of_commands_works(clone, commands):
    assert all(succeeds(command, clone) for command in commands)


@pytest.mark.long
def test_the_dry_run(clone, monkeypatch):
    """On a shorter list than the example's, with an event that begins sooner."""
    capacity, simulate, emulate, residents, run = commands_in("".join(blocks("dry-run")))
    assert "cp -r examples/dry-run my-site" in blocks("dry-run")[0]
    folder, port, page_port = clone / "examples/dry-run", free_port(), free_port()
    site, devices = folder / "site.toml", folder / "devices.csv"
    (rows,), (event,) = blocks("dry-run", "csv"), blocks("dry-run", "toml")
    assert devices.read_text().startswith(rows)
    assert event in site.read_text()
    devices.write_text(rows)
    text = site.read_text().replace(":18123", f":{port}").replace("T14:00", "T15:30")
    site.write_text(f"{text}port = {page_port}\n[web]\nport = 0\n")
    assert "kW" in succeeds(capacity, folder).splitlines()[0]
    summary = json.loads(succeeds(simulate, folder, "--duration", "10m", "--json"))
    assert len(summary["twin_events"]) == 1
    assert (folder / "rehearsal.html").is_file()
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "practice")
    with started(*emulate, cwd=folder):
        wait_for(lambda: listening(port))
        link = re.search(r"http://\S+/home/\S+", succeeds(residents, folder))[0]
        with started(*run, cwd=folder):
            wait_for(lambda: listening(page_port))
            with build_opener(ProxyHandler({})).open(link) as page:
                assert page.status == 200


@pytest.mark.long
def test_the_study_of_strategies_in_brief(clone):
    (study,) = commands_in(*blocks("results"))
    (clone / "examples/regd.csv").write_text("".join(f"0:00:{2 * s:02},0.5\n" for s in range(30)))
    site = clone / "examples/study.toml"
    site.write_text(site.read_text().replace('warmup = "20m"', 'period = "30s"'))
    brief = ("--devices", 5, "--networks", "slow", "--seeds", 1, "--workers", 1, "--json")
    assert len(json.loads(succeeds(study, clone, *brief))["groups"]) == 6


@pytest.mark.long
def test_the_bench(clone):
    (emulate, run), port = commands_in(blocks("bench")[-1]), free_port()
    bench = clone / "examples/bench.toml"
    text = bench.read_text().replace(":18830", f":{free_port()}").replace(":5020", f":{port}")
    bench.write_text(f"{text}\n[web]\nport = 0\n")
    with started(*emulate, "--speed", 60, cwd=clone):
        wait_for(lambda: listening(port))
        summary = json.loads(succeeds(run, clone, "--speed", 60, "--duration", "2m", "--json"))
    assert summary["writes_per_device_hour"] > 0


@pytest.mark.long
def test_from_six_plugs_to_a_report(clone):
    """With one short repeat of the page's plan."""
    emulate, check, preview, rehearse, run, report, export = commands_in(
        "".join(blocks("bench")[:-1])
    )
    site, plan, port = clone / "examples/lab.toml", clone / "examples/lab-plan.toml", free_port()
    assert blocks("bench", "toml")[0] == plan.read_text()
    text = site.read_text().replace(":18830", f":{free_port()}").replace(":5020", f":{port}")
    site.write_text(
        text.replace('warmup = "20m"', 'period = "10s"').replace('"lab"', f'"lab-{port}"')
    )
    assert len(json.loads(succeeds(preview, clone, "--json"))["trials"]) == 12
    brief = plan.read_text().replace("repeats = 3", "").replace('"settled"', '"1m"')
    plan.write_text(brief.replace('"20m"', '"2m"').replace('"10m"', '"4m"').replace('"1h"', '"6m"'))
    assert "stack, slow link" in succeeds(rehearse, clone)
    with started(*emulate, "--speed", 100, cwd=clone):
        wait_for(lambda: listening(port))
        assert "it can only shed" in succeeds(check, clone)
        succeeds(run, clone, "--speed", 100)
    succeeds(report, clone)
    succeeds(export, clone)
    assert "Step responses" in (clone / "report.html").read_text()
    assert (clone / "report-figures/steps.svg").is_file()
    assert (clone / "export/unit_readings.parquet").is_file()


@pytest.mark.long
def test_a_pilot_from_observing_to_control(tmp_path, broker):
    """The page's commands in their order, made brief, with the edits that it asks for."""
    steps = "".join(blocks("pilot")).replace("mqtt://BROKER > site.toml", broker.url)
    discover, check, observe, report, commission, capacity, run, settle = commands_in(steps)
    path, fast = tmp_path / "site.toml", ("--speed", 60)
    feature = {"name": "occupied_cooling_setpoint", "access": 7}
    exposes = [{"type": "climate", "features": [feature | {"property": feature["name"]}]}]
    flats = [{"friendly_name": f"flat-{i}", "definition": {"exposes": exposes}} for i in range(12)]
    broker.client().publish("zigbee2mqtt/bridge/devices", json.dumps(flats), retain=True)
    found = succeeds(discover, tmp_path, "--wait", "1s")
    (agreed,) = blocks("pilot", "toml")
    agreed = agreed.replace("[site]", f'[site]\nname = "{tmp_path.name}-{broker.port}"')
    path.write_text(f"web.port = 0\n{agreed}{found}")
    assert load_site(path).config.limits.quiet_hours
    # The test runs at any hour, on few homes, and has no minutes to spare.
    path.write_text(re.sub(r"(?m)^(quiet_hours|period|\w*control_group) .*", "", path.read_text()))
    with make_bench(load_site(path), 60, seed=1) as bench:
        assert "12 of 12" in succeeds(check, tmp_path)
        succeeds(observe, tmp_path, *fast, "--duration", "1m")
        succeeds(report, tmp_path)
        assert "only observed" in (tmp_path / "report.html").read_text()
        active = '[control]\nmode = "active"\nhandback = 0'
        path.write_text(path.read_text().replace("[control]", active))
        succeeds(commission, tmp_path, *fast)
        start = datetime.fromtimestamp(last_cycle_s(tmp_path), UTC).isoformat()
        succeeds(capacity, tmp_path, "--start", start)
        event = f'[[events]]\nstart = "{start}"\nduration = "1h"\noffset = "2F"\n'
        path.write_text(f"{path.read_text()}\n{event}")
        summary = json.loads(succeeds(run, tmp_path, *fast, "--duration", "8m", "--json"))
        assert summary["writes_per_device_hour"] > 0
        assert not bench.fleet.shifted.any()
    assert len(json.loads(succeeds(settle, tmp_path, "--json"))["events"]) == 1


def last_cycle_s(folder):
    """Under --speed, the service's clock is ahead of the wall's."""
    with contextlib.closing(sqlite3.connect(folder / "pilot.db")) as log:
        return log.execute("SELECT max(time_ms) FROM cycles").fetchone()[0] // 1000


def test_the_agents(clone, broker):
    port, spy = free_port(), broker.client("thermofleet/agent/flat-1/state")
    block = blocks("agent")[0].replace(":1883", f":{broker.port}").replace(":5020", f":{port}")
    over_mqtt, over_modbus = commands_in(block)
    with (
        started(*over_mqtt, as_json=False, cwd=clone),
        started(*over_modbus, as_json=False, cwd=clone),
    ):
        wait_for(lambda: spy.heard and listening(port))
        with ModbusTcpClient("127.0.0.1", port=port) as client:
            assert client.read_holding_registers(1).registers == [240]


def test_an_event_by_curl(tmp_path):
    program("curl")
    with served(tmp_path, 10, simulation={"devices": 5}) as api:
        line = blocks("dashboard")[0].replace("http://127.0.0.1:8765", f"--noproxy '*' {api.url}")
        answer = subprocess.check_output(line, shell=True, cwd=tmp_path, stderr=subprocess.DEVNULL)
    assert json.loads(answer)["shed_kw"] == 20
