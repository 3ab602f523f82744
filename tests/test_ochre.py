"""NREL's OCHRE houses, as the manual attaches them. OCHRE_PYTHON names a Python that has OCHRE."""

import os
import shutil
import signal
import subprocess

import pytest

from tests.support.manual import ROOT, blocks, commands_in
from tests.support.processes import cli_json


@pytest.mark.slow
@pytest.mark.skipif("OCHRE_PYTHON" not in os.environ, reason="set OCHRE_PYTHON")
@pytest.mark.parametrize(("houses", "least"), [(100, 0.75), (50, 0.5), (30, 0.5)])
def test_the_regd_self_test(tmp_path, broker, data, houses, least):
    folder = tmp_path / "examples/ochre"
    shutil.copytree(ROOT / "examples/ochre", folder, ignore=shutil.ignore_patterns("*.db*"))
    shutil.copy(data / "regulation/pjm_regd_selftest_40min.csv", folder / "regd.csv")
    site, devices = folder / "site.toml", folder / "devices.csv"
    site.write_text(site.read_text().replace(":18831", f":{broker.port}") + "[web]\nport = 0\n")
    devices.write_text("".join(devices.read_text().splitlines(True)[: houses + 1]))
    options = ["--houses", str(houses), "--port", str(broker.port)]
    command = [os.environ["OCHRE_PYTHON"], folder / "houses.py", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as plant:
        try:
            assert any("are ready" in line for line in plant.stdout)
            summary = cli_json(
                *commands_in(*blocks("plants", "text"))[0], cwd=tmp_path, timeout=900
            )
        finally:
            plant.send_signal(signal.SIGINT)
        last_words = plant.stdout.read()
    print(summary, last_words)
    assert min(summary["score_three_part"], summary["score_precision"]) >= least
    assert summary["short_cycles"] == 0
    assert "0 houses were left shifted." in last_words.splitlines()
