"""Paccagnan, Kamgarpour and Lygeros (2015): one switching rate for all, and its energy bounds.

python examples/papers/switching_rates.py picture.png

Our law and the paper's controller 18:

Both divide the power that must be switched each second by the power that can be switched, cap the
result, and either start or stop units, never both. With P for power and P* for its target:

    controller 18   rate = |dP*/dt - drift| / switchable
    ours            rate = |(P* - P)/τ| / switchable

With agents, τ is 1.5 periods of the cycle, or 10 s if that is more. With none, the service draws
for each thermostat, and τ is one period.

Ours counts only devices that are heard and not locked as switchable, and gives each the chance 1 −
exp(−rate × Δt), where the paper has rate × Δt. The script sets the paper's cap of 0.002 per second.

`feedback = false` runs controller 18 itself. Its drift is a count of the unlocked devices believed
to reach a switching point within 10 s. It tracks less well than in the paper, and the service warns
of it. The paper's controller knows the density of the model that it controls. Our count is rough,
and without feedback its errors add up.

The case differs too:

- The houses are the `coffman` plant's, without locks, not those of the paper's Table I.
- The paper takes the coolest and warmest mean room from its chain's stationary states. The script
  measures them, by running the fleet at each rate's cap: −0.41 and +0.30 °C.
- `capacity --profile` does use the chain, but with the batteries' storage, so its `proposition_1`
  has other bounds than these.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import thermofleet

SITE = Path(__file__).resolve().parents[1] / "paper-convex.toml"
MOST_RATE = 0.002  # Per second: the paper's limit.
KWH_PER_C, KW_PER_C = 1 / 2.5, 1 / (2 * 2.5)  # Of the site's house: C / COP and 1 / (R COP).
OUTDOORS_ABOVE_C = 32 - 21
LAWS = {"No feedback": (False, "C3"), "With feedback": (True, "C0")}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", type=Path, help="the picture to write")
parser.add_argument(
    "--short", action="store_true", help="400 devices for 40 minutes, with feedback"
)
options = parser.parse_args()
devices, span_min, settling_min = (400, 40, 60) if options.short else (3000, 60, 180)
laws = ["With feedback"] if options.short else list(LAWS)
times_s, usual_kw = np.arange(0.0, 60 * span_min, 10), devices * KW_PER_C * OUTDOORS_ABOVE_C


class Steady:
    """The same rates to start and to stop, for ever."""

    def __init__(self, *, rates: tuple[float, float]) -> None:
        self.rates = np.reshape(rates, (1, 2, 1))

    def decide(self, situation: thermofleet.Situation) -> thermofleet.Wish:
        return thermofleet.Policy(self.rates, np.zeros(situation.devices.known.size, dtype=int))


def simulate(
    strategy: str | partial[Steady], target_kw: np.ndarray, step_s: int = 10, feedback: bool = True
) -> dict[str, np.ndarray]:
    """The cycles of a run, with one target for each."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "target.txt"), target_kw, "%.1f")
        changes = {
            "site": {"database": f"sqlite:///{folder}/log.db"},
            "control": {"period": step_s, "warmup": "2m"},
            "simulation": {"devices": devices},
            "limits": {"min_on": 0, "min_off": 0},
            "reference": {"file": str(file), "step": step_s},
            "policy": {"max_rate": MOST_RATE, "feedback": feedback},
        }
        site, end_s = thermofleet.load_site(SITE, changes), step_s * target_kw.size
        cycles = thermofleet.simulate(site, duration=end_s, strategy=strategy).table("cycles")
    on = (cycles["time_s"] >= 0) & (cycles["time_s"] < end_s)
    return {key: column[on] for key, column in cycles.items()}


def settled_c(*rates: float) -> float:
    """The mean room under constant rates, over the second half of a run."""
    cycles = simulate(partial(Steady, rates=rates), np.full(settling_min, usual_kw), step_s=60)
    return cycles["mean_c"][settling_min // 2 :].mean()


# Lemma 1 and Proposition 1, as energy above the baseline. A fleet that has settled draws what
# leaks into its rooms, so the two temperatures also give the most and the least lasting power.
coolest_c, warmest_c = settled_c(MOST_RATE, 0.0), settled_c(0.0, MOST_RATE)
high_kwh, low_kwh = (-devices * KWH_PER_C * room_c for room_c in (coolest_c, warmest_c))
gain_kwh, loss_kwh = (
    -devices * KW_PER_C * room_c * times_s / 3600 for room_c in (coolest_c, warmest_c)
)
met = low_kwh + gain_kwh, high_kwh + loss_kwh
possible = low_kwh + loss_kwh, high_kwh + gain_kwh

changes_kw = {
    "Within the bounds": 0.15 * usual_kw * np.sin(2 * np.pi * times_s / 1800),
    "Beyond them": 0.25 * usual_kw * np.minimum(times_s / 900, 1),
}
figure, panels = plt.subplots(
    2, 2, figsize=(9, 5.4), sharex=True, sharey="row", layout="constrained"
)
results, minutes = {}, times_s / 60
for (title, change_kw), (power, energy) in zip(changes_kw.items(), panels.T, strict=True):
    asked_kwh = change_kw.cumsum() * 10 / 3600
    beyond = (asked_kwh < possible[0]) | (asked_kwh > possible[1])
    results[title] = {
        "met": bool(((met[0] <= asked_kwh) & (asked_kwh <= met[1])).all()),
        "infeasible_from_min": minutes[beyond][0] if beyond.any() else None,
    }
    energy.fill_between(minutes, *possible, color="0.88", label="Undecided")
    energy.fill_between(minutes, *met, color="#bfe3bf", label="Bounds met")
    power.plot(minutes, usual_kw + change_kw, color="orange", lw=3)
    energy.plot(minutes, asked_kwh, color="orange", lw=3, label="Target")
    for label in laws:
        feedback, colour = LAWS[label]
        power_kw = simulate("switching-rate", usual_kw + change_kw, feedback=feedback)["power_kw"]
        power.plot(minutes, power_kw, color=colour, lw=1)
        energy.plot(minutes, (power_kw - usual_kw).cumsum() * 10 / 3600, colour, lw=1, label=label)
        results[title][label] = np.sqrt(np.mean((power_kw - usual_kw - change_kw) ** 2)) / usual_kw
    power.set_title(title)
    energy.set(xlabel="Minutes", xlim=(0, span_min))
panels[0, 0].set_ylabel("Simulated power, kW")
panels[1, 0].set_ylabel("Energy above the baseline, kWh")
figure.legend(*energy.get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig(options.output, dpi=90)
results |= {"coolest_c": coolest_c, "warmest_c": warmest_c}
print(json.dumps(results, indent=2))
