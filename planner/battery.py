"""Virtual batteries by homothets: Zhao, Zhang, Hao and Kalsi (2017), Theorems 2 to 4.

The matrix G of Theorem 1 only encodes support values, and those need no LP. The feasible states of
a battery form a lattice, and a weighted sum of past powers weighs all earlier states with one sign.
So it is largest either along the highest trajectory, or along the lowest one that ends highest.
Given the support values, the translation is itself a battery's profile, whose existence takes one
pass; bisection finds the scale.
"""

from dataclasses import dataclass, replace

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.compiling import lazy_jit
from estimator.flexibility import Batteries

_BISECTIONS = 44
_CHUNK = 250
_LARGEST_SCALE = 1e3

Supports = tuple[Floats, Floats, Floats, Floats]
"""The least and the most power, then the least and the most energy, each (n, steps)."""


@dataclass(frozen=True)
class VirtualBattery:
    """The sum of the homothets `scales[i] * prototype + shifts_kw[i]`."""

    battery: Batteries
    scales: Floats
    shifts_kw: Floats

    def split(self, power_kw: Floats) -> Floats:
        """Equation 14: each device's profile, for one in a sufficient battery."""
        shares = self.scales / max(float(self.scales.sum()), 1e-300)
        return np.asarray(
            shares[:, None] * (power_kw - self.shifts_kw.sum(axis=0)) + self.shifts_kw
        )


def can_hold_band(devices: Batteries) -> Bools:
    low, high = devices.tube_kwh()
    return np.asarray((high > low + 1e-9).all(axis=1))


def supports(of: Batteries, keep: Floats, hours: Floats) -> Supports:
    """The extremes, over the profiles in `of`, of power and of the energy that each profile would
    store from rest in batteries with `keep` and `hours`. Either side may have one row."""
    low, high = of.tube_kwh()
    steps, start = low.shape[1], of.start_kwh[:, None]
    a, delta, other = of.keep[:, None], of.hours[:, None], keep[:, None]
    least_kw = np.maximum(of.low_kw, (low - a * np.hstack([start, high[:, :-1]])) / delta)
    most_kw = np.minimum(of.high_kw, (high - a * np.hstack([start, low[:, :-1]])) / delta)
    along = other >= a
    sums = []
    for end, far, step_kw, tighter in (
        (low, high, of.low_kw, np.minimum),
        (high, low, of.high_kw, np.maximum),
    ):
        total, back, weight = end + 0 * other, end, other - a
        for lag in range(1, steps):
            # The trajectory that stays as far from this extreme as it can, yet reaches it.
            back = tighter(
                far[:, :-lag], (back[:, 1:] - delta * step_kw[:, 1 : steps - lag + 1]) / a
            )
            total[:, lag:] += weight * np.where(along, end[:, :-lag], back)
            weight = weight * other
        sums.append(hours[:, None] / delta * (total - a * start * other ** np.arange(steps)))
    return least_kw, most_kw, sums[0], sums[1]


def _limits(batteries: Batteries) -> Supports:
    drift_kwh = batteries.energy_kwh(np.zeros(batteries.low_kw.shape))
    return (
        batteries.low_kw,
        batteries.high_kw,
        batteries.low_kwh - drift_kwh,
        batteries.high_kwh - drift_kwh,
    )


def _room(
    dynamics: Batteries, outer: Supports, inner: Supports, scales: tuple[Floats, Floats]
) -> Batteries:
    """The translations that keep `inner` inside `outer`, each scaled, as a battery."""
    big, small = (scale[:, None] for scale in scales)
    with np.errstate(invalid="ignore"):
        low_kw, high_kw, low_kwh, high_kwh = (
            np.where(np.isinf(a), a, big * a - small * b) for a, b in zip(outer, inner, strict=True)
        )
    ones = np.ones(len(low_kw))
    return Batteries(
        dynamics.keep * ones, dynamics.hours * ones, 0 * ones, low_kw, high_kw, low_kwh, high_kwh
    )


@lazy_jit("f8[::1](f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1], b1)")
def _best_scales(
    limits: Floats, extremes: Floats, keep: Floats, hours: Floats, inner: bool
) -> Floats:
    """Bisect on whether `_room` has a profile. The supports are stacked as (n, steps, 4)."""
    scales, room = np.empty(len(keep)), np.empty(4)
    for i in range(len(keep)):
        good, bad = (0.0, _LARGEST_SCALE) if inner else (_LARGEST_SCALE, 0.0)
        for _ in range(_BISECTIONS):
            middle = (good + bad) / 2
            big, small = (1.0, middle) if inner else (middle, 1.0)
            low, high, fits = 0.0, 0.0, True
            for k in range(limits.shape[1]):
                for j in range(4):
                    limit = limits[i, k, j]
                    room[j] = limit if np.isinf(limit) else big * limit - small * extremes[i, k, j]
                low = max(room[2], keep[i] * low + hours[i] * room[0])
                high = min(room[3], keep[i] * high + hours[i] * room[1])
                if not (room[0] <= room[1] and low <= high):
                    fits = False
                    break
            good, bad = (middle, bad) if fits else (good, middle)
        scales[i] = good
    return scales


def _middle_profile(room: Batteries) -> Floats:
    """The mean of the highest and the lowest trajectory, which are both feasible."""
    states = sum(room.tube_kwh()) / 2
    return np.asarray(
        (states - room.keep[:, None] * np.pad(states, ((0, 0), (1, 0)))[:, :-1])
        / room.hours[:, None]
    )


def homothets(devices: Batteries, prototype: Batteries, *, inner: bool) -> tuple[Floats, Floats]:
    """Problem 9 or 10 for each device: the scales β and the translations t."""
    if len(devices.keep) > _CHUNK:  # Small arrays stay in the processor's cache.
        starts = range(0, len(devices.keep), _CHUNK)
        parts = [
            homothets(devices.take(slice(s, s + _CHUNK)), prototype, inner=inner) for s in starts
        ]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
    holder, held = (devices, prototype) if inner else (prototype, devices)
    limits, extremes = _limits(holder), supports(held, holder.keep, holder.hours)
    ones = np.ones(len(devices.keep))
    stacked = (
        np.stack([np.broadcast_to(limit, devices.low_kw.shape) for limit in side], axis=2).copy()
        for side in (limits, extremes)
    )
    scales = _best_scales(*stacked, holder.keep * ones, holder.hours * ones, inner)
    room = _room(holder, limits, extremes, (ones, scales) if inner else (scales, ones))
    return scales, _middle_profile(room) * (1 if inner else -1)


def _summed(prototype: Batteries, scales: Floats, shifts_kw: Floats) -> VirtualBattery:
    """Equation 13."""
    scale, shift_kw = scales.sum(), shifts_kw.sum(axis=0, keepdims=True)
    shift_kwh = prototype.energy_kwh(shift_kw, from_rest=True)
    powers = (scale * limit_kw + shift_kw for limit_kw in (prototype.low_kw, prototype.high_kw))
    energies = (
        scale * limit_kwh + shift_kwh for limit_kwh in (prototype.low_kwh, prototype.high_kwh)
    )
    battery = Batteries(
        prototype.keep, prototype.hours, scale * prototype.start_kwh, *powers, *energies
    )
    return VirtualBattery(battery, scales, shifts_kw)


def _energy_only(batteries: Batteries) -> Batteries:
    return replace(batteries, low_kw=batteries.low_kw - np.inf, high_kw=batteries.high_kw + np.inf)


def sufficient_battery(devices: Batteries, *, optimal: bool = True) -> VirtualBattery:
    """Every profile in it can be followed. Theorem 2, or Theorem 3 if not `optimal`."""
    prototype = devices.mean()
    if optimal:
        return _summed(prototype, *homothets(devices, prototype, inner=True))
    scales, shifts_kw = homothets(_energy_only(devices), _energy_only(prototype), inner=True)
    low_kw = ((devices.low_kw - shifts_kw) / scales[:, None]).max(axis=0, keepdims=True)
    high_kw = ((devices.high_kw - shifts_kw) / scales[:, None]).min(axis=0, keepdims=True)
    return _summed(replace(prototype, low_kw=low_kw, high_kw=high_kw), scales, shifts_kw)


def necessary_battery(devices: Batteries, *, optimal: bool = True) -> VirtualBattery:
    """No profile outside it can be followed. Theorem 4, which as in the paper is then the
    prototype of Theorem 2 if `optimal`."""
    mean = _energy_only(devices.mean())
    first = _summed(mean, *homothets(_energy_only(devices), mean, inner=False))
    low_kw, high_kw = (
        limit_kw.sum(axis=0, keepdims=True) for limit_kw in (devices.low_kw, devices.high_kw)
    )
    battery = replace(first.battery, low_kw=low_kw, high_kw=high_kw)
    if not optimal:
        return replace(first, battery=battery)
    share = np.array([1 / len(devices.keep)])
    prototype = _summed(battery, share, 0 * low_kw).battery
    return _summed(prototype, *homothets(devices, prototype, inner=False))


def older_batteries(devices: Batteries) -> tuple[Batteries, Batteries]:
    """Sufficient and necessary after Hao et al. (2015), with shares that follow the ratings."""
    mean, leak = devices.mean(), -np.log(devices.keep)[:, None]
    common = -np.log(mean.keep)
    ratings = devices.high_kw - devices.low_kw
    shares = ratings[:, :1] / ratings[:, 0].sum()
    own_kwh = devices.high_kwh / (1 + np.abs(common - leak) / leak)
    least = [
        (limit / shares).min(axis=0)[None] for limit in (-devices.low_kw, devices.high_kw, own_kwh)
    ]
    most_kwh = ((1 + np.abs(1 - leak / common)) * devices.high_kwh).sum(axis=0)[None]
    start_kwh, powers = devices.start_kwh.sum(keepdims=True), (devices.low_kw, devices.high_kw)
    low_kw, high_kw = (limit_kw.sum(axis=0)[None] for limit_kw in powers)
    return (
        Batteries(mean.keep, mean.hours, start_kwh, -least[0], least[1], -least[2], least[2]),
        Batteries(mean.keep, mean.hours, start_kwh, low_kw, high_kw, -most_kwh, most_kwh),
    )


def first_violation(battery: Batteries, power_kw: Floats) -> tuple[int, str] | None:
    """The first step at which a profile leaves one battery, and the limit that it passes."""
    energy_kwh = battery.energy_kwh(power_kw[None])[0]
    excess = {
        "least power": battery.low_kw[0] - power_kw,
        "most power": power_kw - battery.high_kw[0],
        "least energy": battery.low_kwh[0] - energy_kwh,
        "most energy": energy_kwh - battery.high_kwh[0],
    }
    found = [
        (int((over > 1e-6).argmax()), name) for name, over in excess.items() if (over > 1e-6).any()
    ]
    return min(found, key=lambda pair: pair[0], default=None)


def steady_shed_kw(battery: Batteries, first: int, steps: int) -> float:
    """The most that one battery can shed evenly over `steps` from `first`, with no pre-cooling."""
    pulse = np.zeros((1, battery.low_kw.shape[1]))
    pulse[0, first : first + steps] = 1.0
    during = pulse[0] > 0
    spare_kwh = (battery.energy_kwh(0 * pulse) - battery.low_kwh)[0, during]
    by_energy_kw = spare_kwh / battery.energy_kwh(pulse, from_rest=True)[0, during]
    return max(float(min(by_energy_kw.min(), -battery.low_kw[0, during].max())), 0.0)
