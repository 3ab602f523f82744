"""Coffman, Bušić and Barooah: plan the nearest reference that a fleet can follow, and follow it.

python examples/papers/convex_policy.py picture.png

Where we differ:

- There are 5,000 devices instead of 20,000, a steady 32 °C instead of a recorded day, a made-up
  wish, and a little noise in the rooms.
- We solve the dual instead of calling a general solver, and leave out the paper's constraints that
  make switching grow toward the band's edge. `solver = "cvxpy"` with `monotone = true` has them.
- Agents get rates and draw at each of their own steps, not once a minute.
- The script runs in open loop, as the paper does. By default `convex-policy` plans again every
  minute and corrects in between.
"""

import argparse
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thermofleet

SITE = Path(__file__).resolve().parents[1] / "paper-convex.toml"
RATED_KW, USUAL_SHARE = 5.5, 0.4

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", type=Path, help="the picture to write")
parser.add_argument("--short", action="store_true", help="500 devices for 40 minutes")
options = parser.parse_args()
devices, minutes = (500, 40) if options.short else (5000, 360)

# Like the paper's wish, this one goes below zero and above all units together.
times_s = 60.0 * np.arange(minutes + 20)
waves = 0.38 * np.sin(2 * np.pi * times_s / 7200) + 0.27 * np.sin(2 * np.pi * times_s / 2700)
wish_kw = devices * RATED_KW * (USUAL_SHARE + waves * np.minimum(times_s / 1800, 1))

with tempfile.TemporaryDirectory() as folder:
    wish, planned = Path(folder, "wish.csv"), Path(folder, "planned.csv")
    np.savetxt(wish, np.c_[times_s, wish_kw], "%.0f", ",", header="seconds,kw", comments="")
    changes = {
        "site": {"database": f"sqlite:///{folder}/log.db"},
        "simulation": {"devices": devices},
        "reference": {"file": str(wish)},
    }
    plan = thermofleet.plan(thermofleet.load_site(SITE, changes), horizon=60 * minutes, csv=planned)
    # As in the paper, one policy is computed at the start and then runs in open loop.
    changes["reference"] = {"file": str(planned), "column": "planned_kw"}
    changes["policy"] = {"feedback": False, "horizon": 60 * minutes, "replan": 60 * minutes}
    run = thermofleet.simulate(thermofleet.load_site(SITE, changes), duration=60 * minutes)
    cycles, states = run.table("cycles"), run.table("device_states")

wished_kw, planned_kw = (np.array(plan["table"][key]) for key in ("wished_kw", "planned_kw"))
on = (cycles["time_s"] >= 0) & (cycles["time_s"] < 60 * minutes)
power_kw = cycles["power_kw"][on].reshape(minutes, -1).mean(axis=1)
error = np.sqrt(np.mean((power_kw - planned_kw) ** 2)) / plan["rated_kw"]

order = np.lexsort((states["time_s"], states["device"]))
device, time_s, running = (states[key][order] for key in ("device", "time_s", "running"))
switched = np.flatnonzero((np.diff(device) == 0) & (running[1:] != running[:-1])) + 1
phases_s = np.diff(time_s[switched])[np.diff(device[switched]) == 0]

figure, panels = plt.subplot_mosaic("PP;RL", figsize=(9, 5.4), layout="constrained")
power, rooms, locks = (panels[key] for key in "PRL")
hours = np.arange(minutes) / 60
power.plot(hours, wished_kw / 1000, "--", color="grey", lw=1, label="Wished")
power.plot(hours, planned_kw / 1000, color="orange", lw=3, label="Planned")
power.plot(hours, power_kw / 1000, lw=1, label="Simulated fleet")
power.set(xlabel="Hours", ylabel="MW", xlim=(0, minutes / 60))
power.set_title(f"{devices:,} devices in open loop: RMS error {error:.1%} of rated power")
figure.legend(handles=power.lines, loc="outside lower center", ncols=3)
hours = cycles["time_s"][on] / 3600
rooms.fill_between(hours, cycles["coolest_c"][on], cycles["warmest_c"][on], alpha=0.25, lw=0)
rooms.plot(hours, cycles["mean_c"][on])
rooms.hlines([-1, 1], 0, minutes / 60, "black", ":")
rooms.set(xlabel="Hours", ylabel="From the set-point, °C", title="Rooms: mean and range")
locks.hist(phases_s / 60, np.arange(41))
locks.axvline(5, color="black", ls=":")
locks.set(xlabel="Minutes between two switches", ylabel="Count", title="The lock of five minutes")
figure.savefig(options.output, dpi=90)
results = {
    "rms_error_share": error,
    "wish_given_up_share": plan["rms_change_kw"] / plan["rated_kw"],
    "shortest_phase_s": phases_s.min(),
    **{key: run.summary[key] for key in ("short_cycles", "worst_excursion_c")},
}
print(json.dumps(results, indent=2))
