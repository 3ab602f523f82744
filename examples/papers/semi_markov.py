"""Zhao, Zhang and Cheng (2019): mixed air conditioners follow random half-hourly targets.

python examples/papers/semi_markov.py picture.png

Where we differ:

- The paper draws a target for each device within its range. We draw one for the fleet, within 25 %
  of its baseline, for 12 hours instead of 24, and every device goes the same share of the way
  through its range.
- That split is renewed every two minutes, with a trim from the measured error. The paper's holds
  for the half hour, in open loop.
- The service works out the ranges from reported rooms, over 80 % of the band, and here with one
  mean house. In the paper each device does so itself, and discloses nothing else.
- The paper lets rooms leave the band slightly. Our thermostats come first: the worst room is 2.001
  °C from its set-point, in a band of ±2.
- Its equations 21 and 23 to 26 have the sign of heating. We use that of cooling.
"""

import argparse
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thermofleet

SITE = """
site = { name = "semi-markov", database = "sqlite:///log.db" }
control = { strategy = "semi-markov", warmup = "6m", period = "20s", handback = 0 }
limits = { comfort_band = 2.5, min_on = "3m", min_off = "3m" }
reference = { kind = "power", file = "targets.txt", step = "30m" }
weather = { outdoor_c = 32 }
model = { resistance_c_per_kw = 3, capacity_kwh_per_c = 2, thermal_kw = 7.56 }
simulation = { plant = "zhao-zhang-cheng", agents = 1 }
log = { device_interval = "6h" }
"""
USUAL_KW = 0.86  # What a mean house draws at its set-point.

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", type=Path, help="the picture to write")
parser.add_argument("--short", action="store_true", help="200 devices for an hour")
options = parser.parse_args()
devices, periods = (200, 2) if options.short else (1000, 24)

with tempfile.TemporaryDirectory() as folder:
    signal = np.random.default_rng(0).uniform(-1, 1, periods)
    targets_kw = devices * USUAL_KW * (1 + 0.25 * (signal - signal.mean()).clip(-1, 1))
    np.savetxt(Path(folder, "targets.txt"), targets_kw)
    (file := Path(folder, "site.toml")).write_text(SITE)
    site = thermofleet.load_site(file, {"simulation": {"devices": devices}})
    run = thermofleet.simulate(site, duration=1800 * periods)
    cycles, rated_kw = run.table("cycles"), run.table("devices")["rated_kw"].sum()

on = (cycles["time_s"] >= 0) & (cycles["time_s"] < 1800 * periods)
cycles = {key: column[on] for key, column in cycles.items()}
hours, edges = cycles["time_s"] / 3600, np.arange(periods + 1) / 2
errors = (cycles["power_kw"] - cycles["target_kw"]) / rated_kw
mean_errors = errors.reshape(periods, -1).mean(axis=1)

figure, (power, error, rooms) = plt.subplots(
    3, figsize=(9, 6), sharex=True, height_ratios=(2, 1, 1), layout="constrained"
)
power.plot(hours, cycles["power_kw"], lw=0.5, label="Simulated fleet")
power.plot(hours, cycles["target_kw"], color="orange", lw=1.5, label="Target")
power.set_ylabel("kW")
error.stairs(100 * mean_errors, edges, fill=True)
error.set_ylabel("Half-hour error,\n% of rated")
rooms.fill_between(hours, cycles["coolest_c"], cycles["warmest_c"], alpha=0.25, lw=0)
rooms.plot(hours, cycles["mean_c"])
rooms.hlines([-2, 2], 0, periods / 2, "black", ":")
rooms.set(xlabel="Hours", xlim=(0, periods / 2), ylabel="Rooms, °C from\nthe set-point")
figure.legend(handles=power.lines, loc="outside lower center", ncols=2)
figure.savefig(options.output, dpi=90)
results = {
    "worst_half_hour_share": np.abs(mean_errors).max(),
    "rms_error_share": np.sqrt(np.mean(errors**2)),
    "asked_share": targets_kw.std() / rated_kw,
    **{key: run.summary[key] for key in ("short_cycles", "worst_excursion_c")},
    "starts_per_device_hour": run.summary["starts_per_device_hour"],
}
print(json.dumps(results, indent=2))
