"""The manual's recipe for systemd, below a root of its own. No systemd runs here."""

import configparser
import getpass
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.manual import ROOT, blocks
from tests.support.processes import COMMAND
from tests.support.servers import program
from tests.support.sites import write_site


@pytest.mark.slow
@pytest.mark.skipif(os.getuid() != 0, reason="the recipe is for root")
def test_the_recipe_installs_a_unit_whose_commands_work(tmp_path):
    def rooted(text):
        return re.sub(r"/(opt|var|etc)/", rf"{tmp_path}\g<0>", text)

    (tmp_path / "etc/systemd/system").mkdir(parents=True)
    (site_folder := tmp_path / "my-site").mkdir()
    (site_folder / "signal.csv").write_text("0\n" * 9)
    tables = {"reference": {"file": "signal.csv", "step": "2s", "capacity": "10%"}}
    write_site(site_folder, simulation={"devices": 2}, **tables)
    recipe = (
        rooted(*blocks("operations", "text"))
        .replace("SITE_FOLDER", str(site_folder))
        .replace("useradd", f"{program('useradd')} --prefix {tmp_path}")
        .replace("chown -R thermofleet", f"chown -R {getpass.getuser()}")
        .replace("systemctl enable --now", f"{program('systemctl')} --root {tmp_path} enable")
    )
    for name in ("passwd", "group"):
        (tmp_path / "etc" / name).touch()
    subprocess.run(["bash", "-ec", recipe], cwd=ROOT, check=True)
    assert (
        tmp_path / "etc/systemd/system/multi-user.target.wants/thermofleet.service"
    ).is_symlink()

    installed = tmp_path / "etc/systemd/system/thermofleet.service"
    installed.write_text(rooted(installed.read_text()))
    subprocess.run([program("systemd-analyze"), "verify", installed], check=True)
    unit = configparser.ConfigParser()
    unit.read(installed)
    service = unit["Service"]
    assert (tmp_path / "etc/passwd").read_text().startswith(f"{service['User']}:")
    for command in (f"{service['ExecStart']} --duration 4s", service["ExecStopPost"].lstrip("-")):
        words = shlex.split(command.replace("$$", "$"))
        subprocess.run(words, cwd=service["WorkingDirectory"], check=True)


@pytest.mark.parametrize(("result", "releases"), [("success", 1), ("exit-code", 1), ("signal", 0)])
def test_only_a_kill_is_left_to_the_restart(result, releases):
    line = re.search("ExecStopPost=-(.*)", (ROOT / "deploy/thermofleet.service").read_text())[1]
    words = shlex.split(line.replace("$$", "$").replace("/opt/thermofleet/bin/thermofleet", "echo"))
    assert (
        subprocess.check_output(words, env={"SERVICE_RESULT": result, "PATH": "/bin"}).count(
            b"release"
        )
        == releases
    )


@pytest.mark.slow
@pytest.mark.skipif(os.getuid() != 0, reason="only root can become another user")
def test_it_runs_as_another_user_with_no_home_and_code_that_it_cannot_write():
    """With no folder for a cache at all, which is harder than under the unit."""
    with tempfile.TemporaryDirectory() as name:
        shutil.chown(folder := Path(name), "nobody")
        events = [{"start": "2030-01-01T00:00", "duration": "1h", "shed_kw": 1}]
        control = {"strategy": "convex-policy"}
        path = write_site(
            folder, simulation={"devices": 5}, control=control, events=events, web={"port": 0}
        )
        # It may read anything, as the interpreter may lie in a private folder.
        user = ["--reuid=nobody", "--regid=nogroup", "--clear-groups"]
        user += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        command = [program("setpriv"), *user, *COMMAND, "run", path, "--duration", "4s", "--json"]
        done = subprocess.run(
            command, cwd=folder, env={"HOME": "/nonexistent"}, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["cycles"] > 0
        assert (folder / "pilot.db").owner() == "nobody"
