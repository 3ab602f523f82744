"""The manual's recipe for systemd, below a root of its own. No systemd runs here."""

import configparser
import getpass
import os
import re
import shlex
import subprocess

import pytest

from tests.support.manual import ROOT, blocks
from tests.support.servers import program
from tests.support.sites import write_site


@pytest.mark.slow
@pytest.mark.skipif(os.getuid() != 0, reason="the recipe is for root")
def test_the_recipe_installs_a_unit_whose_commands_work(tmp_path):
    def rooted(text):
        return re.sub(r"/(opt|var|etc)/", rf"{tmp_path}\g<0>", text)

    (tmp_path / "etc/systemd/system").mkdir(parents=True)
    (own := tmp_path / "my-site").mkdir()
    (own / "signal.csv").write_text("0\n" * 9)
    tables = {"reference": {"file": "signal.csv", "step": "2s", "capacity": "10%"}}
    write_site(own, simulation={"devices": 2}, **tables)
    recipe = (
        rooted(*blocks("operations", "text"))
        .replace("SITE_FOLDER", str(own))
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
        subprocess.run(shlex.split(command), cwd=service["WorkingDirectory"], check=True)
