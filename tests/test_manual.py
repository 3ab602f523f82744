"""The manual's commands are run. See also test_ochre.py and test_systemd.py."""

import json
import shutil
import subprocess

import pytest
from pymodbus.client import ModbusTcpClient

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dashboard import served
from tests.support.manual import PAGES, ROOT, blocks, commands_in, text_of
from tests.support.processes import cli, started
from tests.support.servers import free_port, listening, program
from tests.support.waiting import wait_for

PLAIN = [
    pytest.param(commands, id=f"{name}-{commands[0][0]}")
    for name in ("README", "planning", "events", "settlement")
    for commands in map(commands_in, blocks(name))
    if commands
]


@pytest.fixture
def clone(tmp_path):
    ignored = shutil.ignore_patterns("*.db*")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=ignored)
    return tmp_path


def succeeds(command, folder, *more, fresh=False):
    done = cli(*command, *more, cwd=folder, fresh=fresh)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_page_has_commands_that_these_tests_miss():
    pages = {page.stem for page in PAGES[1:] if "```sh" in page.read_text()}
    assert pages == {
        "agent",
        "dashboard",
        "events",
        "experiments",
        "openadr",
        "pilot",
        "planning",
        "results",
        "settlement",
    }


@pytest.mark.long
@pytest.mark.parametrize("commands", PLAIN)
def test_a_block_of_commands_works(clone, commands):
    assert all(
        succeeds(command, clone, fresh=command[0] in ("init", "check")) for command in commands
    )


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
    (emulate, run), port = commands_in(*blocks("pilot")), free_port()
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
        "".join(blocks("experiments"))
    )
    site, plan, port = clone / "examples/lab.toml", clone / "examples/lab-plan.toml", free_port()
    assert blocks("experiments", "toml")[0] == plan.read_text()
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
    steps = text_of("pilot").split("## A bench")[0].replace("mqtt://BROKER", broker.url)
    init, discover, check, observe, report, capacity, simulate, commission, run = commands_in(steps)
    path, fast = tmp_path / "site.toml", ("--speed", 60)
    succeeds(init, tmp_path)
    feature = {"name": "occupied_cooling_setpoint", "access": 7}
    exposes = [{"type": "climate", "features": [feature | {"property": feature["name"]}]}]
    flats = [{"friendly_name": f"flat-{i}", "definition": {"exposes": exposes}} for i in range(12)]
    broker.client().publish("zigbee2mqtt/bridge/devices", json.dumps(flats), retain=True)
    found = succeeds(discover, tmp_path, "--wait", "1s")
    path.write_text(f'site.name = "{tmp_path.name}-{broker.port}"\nweb.port = 0\n{found}')
    with make_bench(load_site(path), 60, seed=1) as bench:
        assert "12 of 12" in succeeds(check, tmp_path)
        succeeds(observe, tmp_path, *fast, "--duration", "1m")
        succeeds(report, tmp_path)
        assert "only observed" in (tmp_path / "report.html").read_text()
        succeeds(capacity, tmp_path, "--no-offer", "--horizon", "2h")
        (tmp_path / "signal.csv").write_text("1\n-1\n" * 3)
        target = 'reference = { file = "signal.csv", step = "1m", capacity = "50%" }\n'
        path.write_text(f'control.warmup = "5m"\n{target}{path.read_text()}')
        succeeds(simulate, tmp_path)
        path.write_text(f'control.mode = "active"\n{path.read_text()}')
        succeeds(commission, tmp_path, *fast)
        summary = json.loads(succeeds(run, tmp_path, *fast, "--duration", "2m", "--json"))
        assert summary["writes_per_device_hour"] > 0
        assert not bench.fleet.shifted.any()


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
