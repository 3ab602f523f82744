"""Zhao, Zhang, Hao and Kalsi (2017): a mixed fleet's virtual batteries, against the older ones.

python examples/papers/batteries.py picture.png

Where we differ:

- The paper has 1,000 first-order houses with known parameters. These have air and mass, and are
  learned from three hours of watching.
- The paper fits both batteries to the same houses. Our sufficient one counts only what a house
  surely stores, and our necessary one its whole mass, with margins. So they lie much further apart
  in energy.
- Each house's copy of the prototype is found by bisection, not by the paper's linear programme.
- `older` is our reconstruction of the batteries that the paper compares with; it was not checked
  against their source.
"""

import argparse
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thermofleet

SITE = """
site = { name = "batteries", database = "sqlite:///log.db" }
weather = { file = "weather.csv" }
simulation = { start = "2026-07-15T00:00" }
"""
STYLES = {"optimal": ("C0", "-"), "suboptimal": ("C2", "--"), "older": ("C3", ":")}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", type=Path, help="the picture to write")
parser.add_argument("--short", action="store_true", help="20 houses, and no suboptimal batteries")
options = parser.parse_args()
methods, devices = (("optimal", "older"), 20) if options.short else (tuple(STYLES), 100)

with tempfile.TemporaryDirectory() as folder:
    hours = np.arange(-4, 26)
    times = np.datetime64("2026-07-15T00:00") + hours * np.timedelta64(1, "h")
    outdoor_c = 30 - 4 * np.cos(2 * np.pi * (hours - 4) / 24)
    rows = "".join(f"{time}Z,{value:.1f}\n" for time, value in zip(times, outdoor_c, strict=True))
    Path(folder, "weather.csv").write_text(f"time,outdoor_c\n{rows}")
    (file := Path(folder, "site.toml")).write_text(SITE)
    site = thermofleet.load_site(file, {"simulation": {"devices": devices}})
    found = {
        method: thermofleet.capacity(site, horizon="24h", method=method, offer=False, shed=False)
        for method in methods
    }

figure, panels = plt.subplots(2, 2, figsize=(9, 5.4), sharex=True, layout="constrained")
results = {}
for kind, column in zip(("sufficient", "necessary"), panels.T, strict=True):
    for unit, axes in zip(("kw", "kwh"), column, strict=True):
        widths = results[f"{kind}_{unit}"] = {}
        for method in methods:
            low, high = (np.array(found[method][kind][f"{end}_{unit}"]) for end in ("min", "max"))
            widths[method], (colour, dashes) = (high - low).mean(), STYLES[method]
            style = {"baseline": None, "color": colour, "ls": dashes, "lw": 1.6}
            axes.stairs(low, **style)
            axes.stairs(high, **style, label=method.capitalize())
        axes.axhline(0, color="grey", lw=0.5)
    column[0].set_title(f"{kind.capitalize()} battery of {devices} simulated houses")
    column[1].set(xlabel="Hour of the day", xlim=(0, 24), xticks=range(0, 25, 6))
panels[0, 0].set_ylabel("Above the baseline, kW")
panels[1, 0].set_ylabel("Stored, kWh")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig(options.output, dpi=90)
results["set_aside"] = len(found["optimal"]["set_aside"])
print(json.dumps(results, indent=2))
