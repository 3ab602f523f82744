"""Gather each cycle's evidence for the beliefs, and keep the compressors' timers."""

import functools
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Bools, Floats, Ints, Snapshot
from estimator.belief.handover import Handover, moved
from estimator.belief.kernel import make_ready, step
from estimator.belief.priors import GAINS_PER_C, first_beliefs, set_hysteresis
from estimator.belief.records import EVIDENCE, VIEW, Record
from estimator.belief.reports import Cadence, Resolution
from estimator.belief.room import AIR, COUPLING, DRIVE, FOLLOW, NEED
from estimator.belief.unit import LEAST_LEVEL
from estimator.belief.update import PROMPT_S
from estimator.devices import RUNNING_SHARE_OF_RATING, DeviceStates, Nameplates, Prospects, Spread
from estimator.thermal import ThermalModels

_SHORTEST_PHASE_S = 120.0
_GUESS_LASTS_S = 420.0
_MUTE_AFTER_S = 330.0
"""A thermostat that reports all but its state for this long is followed as a mute one again."""
_RECALLED_SD_C = 0.1
_RECALLED_LOAD_S = 600.0
"""After a restart, a device that is not heard yet is assumed to draw what it did before, for this
long."""


@dataclass(frozen=True)
class Commanded:
    """Each device's `setting`, which is in force from `arrives_s` on, and the `occupant`'s
    set-point. A write that is sent now has surely arrived after `react_s`."""

    occupant: Floats
    setting: Floats
    arrives_s: Floats
    react_s: Floats


class DeviceTracker:
    """Keeps every device's belief, and the time since its compressor last switched.

    A short loss of the link does not reset that time. `locks_s` are the least times off and on.
    `is_timely` marks the devices whose state is reported or metered at once. `diverged` has the
    rows whose belief had to start anew in this cycle.
    """

    def __init__(
        self,
        plates: Nameplates,
        locks_s: tuple[Floats, Floats],
        models: ThermalModels,
        noise_c: float | None = None,
    ) -> None:
        make_ready()
        size = plates.rated_kw.size
        self._plates, self._locks_s = plates, locks_s
        self._power_kw = plates.rated_kw
        self._priors = functools.partial(first_beliefs, plates, models, noise_c)
        self._beliefs = self._priors()
        self._evidence, self._views = np.zeros(size, EVIDENCE), np.zeros(size, VIEW)
        self._views["hysteresis"] = plates.hysteresis_c
        self._views["rise"] = self._views["fall"] = np.abs(models.drive) / 7200
        self._resolution, self._cadence = Resolution(size), Cadence(size)
        self.switches_by_chance, self.is_timely = np.zeros((2, size), dtype=bool)
        self._is_told, self._has_told, self._is_recalled = np.zeros((3, size), dtype=bool)
        self._withheld_from_s = np.full(size, np.nan)
        self._has_metered, self._running, self._was_called = np.zeros((3, size), dtype=bool)
        self._switched_s = np.full(size, np.inf)
        self._began_s, self._reading_c, self._state = np.full((3, size), np.nan)
        self._seen_s, self._open_s = np.full((2, size), -np.inf)
        self._silence_s = np.zeros(size)
        self._now_s: float | None = None
        self._has_shared_compressors = bool((plates.heads > 1).any())
        self.diverged: list[int] = []
        self._handover: Handover | None = None
        self._load, self._recalled_until_s = np.zeros(size), np.full(size, -np.inf)

    def remember(self, now_s: float) -> dict[str, np.ndarray]:
        """With a row for each device, and times that count from `now_s`."""
        learned = {name: values.copy() for name, values in self._learned().items()}
        times_s = {"switched_s": self._switched_s - now_s, "seen_s": self._seen_s - now_s}
        learned["load"] = self._load.copy()
        return (
            learned | times_s | {"running": self._running, "beliefs": moved(self._beliefs, -now_s)}
        )

    def resume(self, rows: Ints, kept: dict[str, np.ndarray], then_s: float) -> None:
        """`kept` is what was remembered of these rows, at `then_s` on our clock."""
        for name, values in self._learned().items():
            values[rows] = kept[name]
        self._running[rows] = kept["running"]
        self._switched_s[rows] = kept["switched_s"] + then_s
        self._seen_s[rows], self._is_recalled[rows] = kept["seen_s"] + then_s, True
        self._beliefs[rows] = moved(kept["beliefs"], then_s)
        self._handover = Handover(self._running.size, rows, self._beliefs[rows], then_s)
        self._beliefs["alive"] = False
        if "load" in kept:
            self._load[rows], self._recalled_until_s[rows] = kept["load"], then_s + _RECALLED_LOAD_S

    def _learned(self) -> dict[str, np.ndarray]:
        return self._resolution.learned | self._cadence.learned | {"has_told": self._has_told}

    def recall(self, row: int, running: bool, switched_s: float, seen_s: float) -> None:
        """Take what an earlier run knew of a device, unless it has been watched since."""
        if seen_s > self._seen_s[row]:
            self._running[row], self._switched_s[row] = running, switched_s
            self._seen_s[row], self._is_recalled[row] = seen_s, True

    def recall_hysteresis(self, row: int, hysteresis_c: float) -> None:
        set_hysteresis(self._beliefs, row, hysteresis_c, _RECALLED_SD_C)

    @property
    def response_kw(self) -> Floats:
        """How much more each inverter would draw now, for each unit of its gain's logarithm."""
        return (
            np.where(self._beliefs["alive"], np.nan_to_num(self._views["response"]), 0.0)
            * self._power_kw
        )

    def rates(self) -> tuple[Floats, Floats]:
        """The °C an hour by which each running unit moves its air, and its sensor's lag."""
        x = self._beliefs["x"]
        return 3600 * np.exp(x[:, DRIVE]), np.exp(-x[:, FOLLOW])

    def expect_of_inverters(self, holding_level: Floats, share: float) -> None:
        """Move each inverter's believed level by this `share` of the way to `holding_level`. Its
        need moves with it, so the predicted temperature stays the same."""
        rows = np.flatnonzero(self._plates.inverter & self._beliefs["alive"])
        x, mass_c = self._beliefs["x"][rows], self._beliefs["mass"][rows]
        believed = x[:, NEED] - np.exp(x[:, COUPLING] - x[:, DRIVE]) * (x[:, AIR] - mass_c)
        change = share * (holding_level[rows] - believed)
        self._beliefs["x"][rows, NEED] += change
        self._beliefs["integral"][rows] = (self._beliefs["integral"][rows] + change).clip(
            LEAST_LEVEL, 1.0
        )

    def scale_gains(self, rows: Ints, factors: Floats) -> None:
        self._beliefs["gain"][rows] = (self._beliefs["gain"][rows] * factors).clip(*GAINS_PER_C)

    def update(
        self, snapshot: Snapshot, commanded: Commanded, power_kw: Floats, power_sd_kw: Floats
    ) -> tuple[DeviceStates, Prospects]:
        now_s, plates, self._power_kw = snapshot.time_s, self._plates, power_kw
        dt_s, self._now_s = 0.0 if self._now_s is None else now_s - self._now_s, now_s
        state, mute = self._reported_state(snapshot)
        self._gather(snapshot, commanded, state, mute, dt_s)
        if self._handover and not self._handover.is_over(now_s):
            self._handover.take_up(self._beliefs, self._evidence, now_s - dt_s)
        step(self._beliefs, self._evidence, self._views, now_s, dt_s)
        self._renew_diverged(now_s)
        alive, guessed = self._beliefs["alive"].copy(), np.isnan(state) & mute
        state = np.where(guessed & alive, self._beliefs["running"], state)
        ended_s, starts = self._keep_timers(now_s, dt_s, state, alive, guessed)
        # One copy turns the records into arrays, and frees them for the next cycle.
        columns = np.ascontiguousarray(self._views.view(float).reshape(alive.size, -1).T)
        view = dict(zip(VIEW.names or (), columns, strict=True))
        hidden, running = np.where(alive, 0.0, np.nan), self._running
        position_c = self._evidence["reading"] - self._evidence["occupant"]
        self._recalled_until_s[alive] = -np.inf
        unheard_load = np.where(now_s < self._recalled_until_s, self._load, running)
        self._load = np.where(alive, view["load"], unheard_load)
        devices = DeviceStates(
            known=~np.isnan(position_c),
            state_known=~np.isnan(state),
            running=running,
            phase_s=np.maximum(now_s - self._last_switch_s(), 0.0),
            position_c=plates.sign * (snapshot.temperature_c.value - commanded.occupant),
            fine_c=view["fine"] + hidden,
            age_s=snapshot.temperature_c.age_s,
            blur_c=self._resolution.step_c / 2,
            hysteresis_c=view["hysteresis"],
            rise_c_per_s=view["rise"],
            fall_c_per_s=view["fall"],
            next_air_c_per_s=np.where(running, view["rise"], view["fall"]),
            power_kw=power_kw,
            power_sd_kw=power_sd_kw,
            starts=starts,
            ended_phase_s=np.where((snapshot.enabled.value == 1) & ~guessed, ended_s, np.nan),
            spread_c=view["fine_sd"] + hidden,
            past_c=view["edge"] + hidden,
            switched=view["switched"] * alive,
            silence_s=self._silence_s,
            load=self._load,
            modulates=plates.inverter & running,
            more_kw=view["more"] * power_kw,
            less_kw=view["less"] * power_kw,
        )
        late = guessed | (self._evidence["window_s"] > PROMPT_S + dt_s)
        self.is_timely = self._is_told & ~late
        names = ("air", "edge", "lock_edge", "soon", "later", "swing", "rebound", "reserve")
        return devices, Prospects(
            **{name: Spread(view[name] + hidden, view[f"{name}_sd"]) for name in names},
            leaving=view["leaving"] * alive,
            late=late,
            mute=guessed,
            doubted=guessed
            & ~plates.inverter
            & (now_s - self._beliefs["borne_out_s"] > _GUESS_LASTS_S),
            defiant=alive & (self._beliefs["defied_s"] != 0),
        )

    def _last_switch_s(self) -> Floats:
        """When each device's compressor last switched. For indoor heads on one outdoor unit, that
        is the latest switch of any of them."""
        if not self._has_shared_compressors:
            return self._switched_s
        latest_s, compressor = np.full(self._switched_s.size, -np.inf), self._plates.compressor
        np.maximum.at(latest_s, compressor, self._switched_s)
        return latest_s[compressor]

    def _renew_diverged(self, now_s: float) -> None:
        """A belief that is no longer a number would never recover, so it starts from its prior."""
        beliefs = self._beliefs
        sums = beliefs["x"].sum(axis=1) + beliefs["misfit"] + self._views["fine_sd"]
        rows = np.flatnonzero(~np.isfinite(sums))
        self.diverged = rows.tolist()
        if rows.size:
            beliefs, views = self._priors()[rows], self._views[rows]
            step(beliefs, self._evidence[rows], views, now_s, 0.0)
            self._beliefs[rows], self._views[rows] = beliefs, views

    def _gather(
        self, snapshot: Snapshot, commanded: Commanded, state: Floats, mute: Bools, dt_s: float
    ) -> None:
        plates, now_s, reading = self._plates, snapshot.time_s, snapshot.temperature_c
        seen: Record = self._evidence
        self._resolution.note(reading.value)
        age_s = np.where(self._has_metered, snapshot.device_kw.age_s, snapshot.running.age_s)
        age_s = np.where(mute, reading.age_s, age_s)
        changed = (np.abs(reading.value - self._reading_c) > 0) | (np.abs(state - self._state) > 0)
        answered = np.abs(now_s - commanded.arrives_s) <= PROMPT_S
        self._cadence.note(np.where(mute | self._is_told, now_s - age_s, np.nan), changed, answered)
        self._reading_c, self._state = reading.value, state
        seen["reading"] = np.where(mute | ~np.isnan(state), plates.sign * reading.value, np.nan)
        seen["resolution"], seen["state"] = self._resolution.step_c, state
        self._silence_s = self._cadence.window_s * (self._cadence.window_s > 2.5 * dt_s)
        seen["window_s"] = np.maximum(self._silence_s, max(dt_s, 1.0))
        seen["heard"], seen["told"] = reading.age_s < dt_s + 1e-3, age_s < dt_s + 1e-3
        seen["occupant"] = occupant = plates.sign * commanded.occupant
        # Behind a relay, the unit's own thermostat is known only from the config.
        seen["setpoint"] = np.where(plates.relay, occupant, plates.sign * snapshot.setpoint_c.value)
        seen["written"] = np.where(plates.relay, occupant, plates.sign * commanded.setting)
        seen["arrives_s"], seen["react_s"] = commanded.arrives_s, commanded.react_s
        cut = plates.relay & (now_s - self._open_s <= dt_s + PROMPT_S)
        seen["enabled"] = (snapshot.enabled.value != 0) & ~cut
        seen["by_chance"] = self.switches_by_chance
        running, (off_s, on_s) = np.where(np.isnan(state), self._running, state == 1), self._locks_s
        seen["lock_s"] = np.where(running, on_s, off_s)
        seen["next_lock_s"] = np.where(running, off_s, on_s)

    def _keep_timers(
        self, now_s: float, dt_s: float, state: Floats, alive: Bools, guessed: Bools
    ) -> tuple[Floats, int]:
        """Returns the greatest length of each phase that ended, and the number of starts."""
        known = ~np.isnan(state)
        # A long silence could hide two switches, so the timer starts afresh after one.
        fresh = known & (now_s - self._seen_s > _SHORTEST_PHASE_S)
        switched = known & ~fresh & ((state == 1) != self._running)
        ended_s = np.where(switched, now_s - self._began_s, np.nan)
        # Only the wall clock spans two runs, and it may have been set forward. So the time between
        # them does not count toward a lock.
        is_back = known & self._is_recalled & ~fresh
        self._switched_s[is_back] += now_s - self._seen_s[is_back]
        self._is_recalled &= ~known
        self._running, self._seen_s[known] = np.where(known, state == 1, self._running), now_s
        self._switched_s[fresh | switched], self._began_s[fresh] = now_s, np.nan
        self._began_s[switched] = now_s - np.maximum(self._silence_s[switched] - dt_s, 0.0)
        believed = alive & (switched | guessed)
        self._switched_s[believed] = self._beliefs["latest_s"][believed]
        return ended_s, int((switched & self._running).sum())

    def _reported_state(self, snapshot: Snapshot) -> tuple[Floats, Bools]:
        """Whether each unit runs, and which are mute: they report neither a state nor a power. A
        plug's power overrules the state that the device reports."""
        plates, power = self._plates, snapshot.device_kw
        is_heard = snapshot.temperature_c.known & snapshot.setpoint_c.known
        withholds = is_heard & (snapshot.enabled.value == 1) & ~snapshot.running.known
        self._withheld_from_s[~withholds] = np.nan
        self._withheld_from_s[withholds & np.isnan(self._withheld_from_s)] = snapshot.time_s
        self._has_told &= ~(snapshot.time_s - self._withheld_from_s > _MUTE_AFTER_S)
        self._has_told |= snapshot.running.known
        state, cut = snapshot.running.value, plates.relay & (snapshot.relay_closed.value == 0)
        was_cut = self._open_s == self._seen_s
        self._open_s[cut] = snapshot.time_s
        if plates.has_plug.any():
            self._has_metered |= plates.has_plug & power.known
            share = np.where(plates.inverter, 0.4, 1.0) * RUNNING_SHARE_OF_RATING
            # Power that was read before a relay closed again says nothing about now.
            valid = plates.has_plug & power.known & (snapshot.time_s - power.age_s > self._open_s)
            state = np.where(valid, power.value > share * plates.rated_kw * plates.heads, state)
        mute = ~self._has_metered & ~(plates.tells_state & self._has_told)
        self._is_told = ~mute & ~np.isnan(state)
        state = np.where(mute, np.nan, state)
        if plates.relay.any():
            # A thermostat goes on calling while its unit is cut off.
            self._was_called = np.where(was_cut, self._was_called, self._running & cut)
            state[mute & was_cut & self._was_called] = 1.0
        return np.where(cut | np.isnan(state) & (snapshot.enabled.value == 0), 0.0, state), mute
