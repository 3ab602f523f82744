"""Compile every kernel now, so that the first real command does not wait for that."""

import importlib
import logging
import tempfile
from pathlib import Path

from controller.studies.simulation import simulate

if __name__ == "__main__":
    logging.disable()
    importlib.import_module("planner.convex.ascent")
    with tempfile.TemporaryDirectory() as folder:
        (site := Path(folder) / "site.toml").write_text("[simulation]\ndevices = 3\n")
        simulate(site, duration=30.0)
