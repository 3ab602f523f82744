"""Soudjani and Abate (2015): 500 loads follow a stepped target, known only by their meter.

python examples/papers/abstraction.py picture.png

Where we differ:

- The paper's `smpc` looks five steps ahead and moves the set-point by one bin a step. Ours looks 30
  ahead and moves by up to four, and its cost also counts writes, so it gives up some accuracy for
  fewer of them.
- Our filter keeps its estimate non-negative and summing to one.
- The loads' parameters are customary ones that fit the paper's text. The targets are made up.
- The paper gives an error bound of 0.226 for two steps on its finest grid; its formula gives
  0.0901.

Like the paper, this case has no locks and no write budget. The default budget is 20 writes an hour.
"""

import argparse
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thermofleet

SITE = Path(__file__).resolve().parents[1] / "paper-one-step.toml"

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", type=Path, help="the picture to write")
parser.add_argument("--short", action="store_true", help="8 minutes instead of an hour")
options = parser.parse_args()
minutes = 8 if options.short else 60

figure, panels = plt.subplots(
    2, 2, figsize=(9, 4.6), sharex=True, sharey="row", layout="constrained"
)
results = {}
for strategy, (power, offset) in zip(("one-step", "smpc"), panels.T, strict=True):
    with tempfile.TemporaryDirectory() as folder:
        changes = {"site": {"database": f"sqlite:///{folder}/log.db"}, "control": {"handback": 0}}
        site = thermofleet.load_site(SITE, changes)
        run = thermofleet.simulate(site, duration=60 * minutes, strategy=strategy)
        cycles, plans = run.table("cycles"), run.table("plans")
    on = (cycles["time_s"] > 0) & (cycles["time_s"] < 60 * minutes)
    target_kw, power_kw = cycles["target_kw"][on], cycles["power_kw"][on]
    baseline_kw = run.summary["baseline_kw"]
    error = np.sqrt(np.mean((power_kw - target_kw) ** 2)) / baseline_kw
    results[strategy] = {
        "rms_error_share": error,
        "asked_share": np.sqrt(np.mean((target_kw - baseline_kw) ** 2)) / baseline_kw,
        "largest_offset_c": np.nanmax(np.abs(plans["offset_c"])),
        "writes_per_device_hour": run.summary["writes_per_device_hour"],
    }
    power.plot(cycles["time_s"][on] / 60, target_kw, color="orange", lw=3, label="Target")
    power.plot(cycles["time_s"][on] / 60, power_kw, lw=0.8, label="Meter")
    power.set_title(f"{strategy}: RMS error {error:.1%} of baseline")
    offset.step(plans["time_s"] / 60, plans["offset_c"], where="post", lw=0.8)
    offset.set(xlabel="Minutes", xlim=(0, minutes))
panels[0, 0].set_ylabel("Simulated power, kW")
panels[1, 0].set_ylabel("Set-point offset, °C")
figure.legend(handles=power.lines, loc="outside lower center", ncols=2)
figure.savefig(options.output, dpi=90)
print(json.dumps(results, indent=2))
