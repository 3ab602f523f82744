"""The distribution works away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {
    "controller",
    "db",
    "device_drivers",
    "estimator",
    "planner",
    "sim_fallback",
    "thermofleet",
}
SCRIPT = """import thermofleet
class Mine:
    def decide(self, situation):
        return thermofleet.Offset(0.5)
run = thermofleet.simulate("thermofleet-demo/demo.toml", duration="1m", seed=3, strategy=Mine)
assert run.summary["writes_per_device_hour"] > 0
print(thermofleet.__file__)
"""


def demo(command, folder, **options):
    arguments = [*command, "demo", "--duration", "2m", "--json"]
    return json.loads(subprocess.check_output(arguments, cwd=folder, **options))


def from_python(python, folder, **options):
    """A script runs a strategy of its own on the demo's site. Returns where the package is."""
    (folder / "script.py").write_text(SCRIPT)
    return subprocess.check_output([python, "script.py"], cwd=folder, text=True, **options)


def own_plant_twice(command, folder, duration, edits=None, **options):
    """The results of the manual's plant, but for what is bound to differ."""
    site = shutil.copytree(ROOT / "examples/plant", folder / "plant") / "site.toml"
    for old, new in (edits or {}).items():
        site.write_text(site.read_text().replace(old, new))
    for _ in range(2):
        arguments = [*command, "simulate", site, "--duration", duration, "--json"]
        result = json.loads(subprocess.check_output(arguments, cwd=folder, **options))
        assert result["twin_energy_kwh"] > 0
        yield {key: value for key, value in result.items() if key not in ("run", "cycle_p99_ms")}


@pytest.mark.long
def test_the_wheel_holds_every_file_and_runs_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "lib")
    assert {p.name for p in (tmp_path / "lib").iterdir() if "dist-info" not in p.name} == PACKAGES
    shipped = {path.relative_to(tmp_path / "lib") for path in (tmp_path / "lib").rglob("*")}
    sources = {path.relative_to(ROOT) for name in PACKAGES for path in (ROOT / name).rglob("*.*")}
    assert {path for path in sources - shipped if "__pycache__" not in path.parts} == set()
    # Compiling in a new place would take longer than this run.
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "lib"), "NUMBA_DISABLE_JIT": "1"}
    (tmp_path / "thermofleet-demo").mkdir()
    site = (tmp_path / "lib/controller/config/demo.toml").read_text()
    site = site.replace("devices = 300", "devices = 12").replace('"20m"', '"6m"')
    (tmp_path / "thermofleet-demo/demo.toml").write_text(site)
    assert str(tmp_path) in from_python(sys.executable, tmp_path, env=environment)
    command, brief = [sys.executable, "-m", "controller"], {"devices = 60": "devices = 6"}
    first, again = own_plant_twice(command, tmp_path, "5m", brief, env=environment)
    assert first == again


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_environment_runs_the_demo(tmp_path, source):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT], check=True)
        target = next(tmp_path.glob("*.whl"))
    subprocess.run([tmp_path / "venv/bin/pip", "install", "--quiet", target], check=True)
    assert demo([tmp_path / "venv/bin/thermofleet"], tmp_path)["devices"] == 300
    assert "venv" in from_python(tmp_path / "venv/bin/python", tmp_path)
    first, again = own_plant_twice([tmp_path / "venv/bin/thermofleet"], tmp_path, "4h")
    assert first == again


@pytest.mark.slow
def test_the_oldest_allowed_libraries_install_together_and_run_the_demo(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"]
    for extra, requirements in project["optional-dependencies"].items():
        if extra != "dev":
            wanted += requirements
    oldest = [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in wanted]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "install", "--quiet", ROOT, *oldest], check=True)
    assert demo([tmp_path / "venv/bin/thermofleet"], tmp_path)["devices"] == 300
