"""Every device's account, as arrays. An account is visited only when it has news."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.fleet.roster import Roster
from controller.safety.account import Account
from controller.safety.clerk import Clerk
from controller.safety.outbox import LANDED_S, TRIES, Outbox
from controller.safety.read_back import ReadBack
from controller.safety.reports import SAME_C, Report
from controller.safety.states import Sign
from device_drivers.link import Notify
from device_drivers.types import Bools, Commands, Floats, Ints, Setting, Snapshot
from estimator.latency import Latency
from estimator.programme import Programme

_POLLED_S, _SLOW_WRITE_S = 20.0, 35.0
"""With polls 20 s or more apart, a write's delay cannot be measured, so 35 s or more is assumed."""
_OLD_TEMPERATURE_S = 540.0
_LISTEN_S = 35.0
"""How long a later run waits to hear whether a value of ours has come back."""


class _Row(NamedTuple):
    """What the arrays hold of each account. The defaults are for a device that has none yet."""

    occupant: float = math.nan
    anchor: float = math.nan
    undone: float = math.nan
    setting: float = math.nan
    low_c: float = -math.inf
    high_c: float = math.inf
    ready_s: float = -math.inf
    alone_until_s: float = -math.inf
    due_back_s: float = math.inf
    sent_s: float = -math.inf
    wake_s: float = math.inf
    shifted: bool = False
    jumps: bool = False
    whole_degrees: bool = False
    pending: bool = False
    unsettled: bool = False
    reachable: bool = False


@dataclass(frozen=True)
class Setpoints:
    """The ledger's view of each device in one cycle.

    `setting` is in force, or will be when the write under way arrives. A `shifted` device holds
    something of ours that a write can undo. Only a `ready` device can take a write. One that is
    `left_alone` or `due_back` may only be restored. `jumps` marks those whose next restoring write
    may switch the compressor unpredictably, as resuming a programme does.

    A device accepts set-points from `low_c` to `high_c`. A write may take `arrival_s` to arrive,
    and `patience_s` to show. `programmes` has the weekly programmes by row, and `local_s` is the
    site's clock.
    """

    occupant: Floats
    anchor: Floats
    undone: Floats
    setting: Floats
    shifted: Bools
    ready: Bools
    left_alone: Bools
    due_back: Bools
    jumps: Bools
    since_write_s: Floats
    low_c: Floats
    high_c: Floats
    whole_degrees: Bools
    arrival_s: Floats
    patience_s: Floats
    programmes: Mapping[int, Programme]
    local_s: float


@dataclass(frozen=True)
class Writes:
    """A cycle's commands with their numbers, and the fate of earlier ones.

    A `pending` device is not known to be as its occupant left it. Waiting may yet settle those
    that are `unsettled`, if they are `reachable`.
    """

    commands: Commands
    ids: list[int]
    outcomes: list[tuple[int, str]]
    pending: Bools
    unsettled: Bools
    reachable: Bools


class Ledger:
    """Commands are numbered from `ids`."""

    def __init__(self, roster: Roster, period_s: float, notify: Notify, ids: Iterator[int]) -> None:
        size = roster.size
        self._roster, self._ids, self._notify = roster, ids, notify
        self._latency = Latency(period_s)
        echoes = np.array([traits.echoes for traits in roster.traits], dtype=bool)
        self._read_back = ReadBack(echoes, roster.askable, period_s)
        self._outcomes, self._delays_s = list[tuple[int, str]](), list[float]()
        self._clerks, self._changed = dict[int, Clerk](), set[int]()
        self._programmes: dict[int, Programme] = {}
        self._table = np.array([_Row()] * size, dtype=list(_Row.__annotations__.items()))
        self._reported, self._running = np.full((2, size), np.nan)
        self._known, self._enabled, self._quiet, self._opted_out = np.zeros((4, size), dtype=bool)
        self._settings = np.fromiter([()] * size, dtype=object)
        self._heard_s, self._listen_until_s = np.full((2, size), -np.inf)
        self._now_s, self._local_s, self._silence_s = -math.inf, -math.inf, np.zeros(size)
        self._arrival_s = self._patience_s = np.full(size, self._latency.patience_s)

    def recall(self, row: int, fill_in: Callable[[Account], None], now_s: float) -> None:
        """Carry on an earlier run's account. The device's reports will settle it."""
        fill_in(account := self._clerk(row).account)
        self._listen_until_s[row] = now_s + _LISTEN_S if account.debts() else -math.inf
        if not account.outbox.is_answered:
            self._read_back.want(row, account.outbox.sent_s + LANDED_S)
        self._enter(row)

    def observe(
        self,
        snapshot: Snapshot,
        local_s: float,
        opted_out: Bools,
        unsent: Iterable[tuple[int, int]],
        silence_s: Floats | None,
    ) -> Setpoints:
        """`unsent` has the row and id of recorded writes that never left. A polled device may
        wait `silence_s` to show one."""
        now_s, self._now_s, self._local_s = snapshot.time_s, snapshot.time_s, local_s
        self._silence_s = self._silence_s if silence_s is None else 1.05 * silence_s
        for row, command_id in unsent:
            self._clerks[row].cancel(command_id)
            self._enter(row)
        patience_s, polled = self._latency.patience_s, self._silence_s >= _POLLED_S
        self._arrival_s = np.where(polled, max(patience_s, _SLOW_WRITE_S), patience_s)
        self._patience_s = self._arrival_s + self._silence_s * polled
        switched = np.abs(snapshot.running.value - self._running) > 0
        self._read_back.note_switched(switched & ~polled, now_s)
        self._hear(snapshot, opted_out)
        self._latency.note(self._delays_s)
        self._delays_s = []
        table = self._table
        ready_s = np.maximum(table["ready_s"], self._read_back.trusted_from_s)
        as_they_are = Setpoints.__annotations__.keys() & _Row._fields
        return Setpoints(
            **{name: table[name].copy() for name in as_they_are},
            ready=self._read_back.fresh & (now_s >= ready_s),
            left_alone=now_s < table["alone_until_s"],
            due_back=now_s >= table["due_back_s"],
            since_write_s=now_s - table["sent_s"],
            arrival_s=self._arrival_s,
            patience_s=self._patience_s,
            programmes=self._programmes,
            local_s=local_s,
        )

    def record(self, commands: Commands) -> Writes:
        """Note writes that are about to be sent. Where another setting must be undone next, such as
        a held programme, the put-back is replaced by a write of that setting."""
        ids, instead = [], dict[int, Setting]()
        columns = (commands.rows.tolist(), commands.setting.tolist(), commands.lease_s.tolist())
        for row, setting, lease_s in zip(*columns, strict=True):
            write = self._clerks[row].record(next(self._ids), setting, lease_s, self._now_s)
            ids.append(write.id)
            if write.other:
                instead[row] = write.other
            self._enter(row)
        while_off = frozenset(commands.rows[~self._enabled[commands.rows]].tolist())
        outcomes, self._outcomes = self._outcomes, []
        listening = self._now_s < self._listen_until_s
        return Writes(
            replace(commands, instead=instead, even_if_off=while_off),
            ids,
            outcomes,
            pending=self._table["pending"].copy(),
            unsettled=self._table["unsettled"] | listening,
            reachable=self._table["reachable"] | listening,
        )

    def to_ask(self, among: Bools, most: int) -> Ints:
        """Devices to prompt for a report now."""
        last_s = np.maximum(self._heard_s, self._table["sent_s"])
        overdue = self._enabled & (self._now_s - last_s > self._patience_s)
        urgent = self._table["unsettled"] & (overdue | ~self._known)
        return self._read_back.to_ask(self._now_s, among, self._known, urgent, self._quiet, most)

    def take_changes(self) -> dict[int, Account]:
        rows, self._changed = self._changed, set()
        return {row: self._clerks[row].account for row in rows}

    def close(self) -> None:
        """At the end of a run, mark for the journal every account that is pending or has learned
        something of its programme."""
        for row, clerk in self._clerks.items():
            clerk.account.programme.see(math.nan, self._local_s)
            if clerk.account.is_pending or clerk.account.programme.periods:
                self._changed.add(row)

    def _hear(self, snapshot: Snapshot, opted_out: Bools) -> None:
        relay, now_s = self._roster.plates.relay, snapshot.time_s
        reported = np.where(relay, snapshot.relay_closed.value, snapshot.setpoint_c.value)
        age_s = np.where(relay, snapshot.relay_closed.age_s, snapshot.setpoint_c.age_s)
        known, enabled = ~np.isnan(reported), relay | (snapshot.enabled.value == 1)
        self._heard_s = np.where(known, now_s - age_s, self._heard_s)
        news = np.where(known, reported != self._reported, self._known) | (enabled != self._enabled)
        news |= ~np.isnan(snapshot.interim_setpoint_c) | (opted_out != self._opted_out)
        news |= self._read_back.update(now_s, known, self._heard_s, self._silence_s)
        if snapshot.settings is not None and snapshot.settings is not self._settings:
            news |= snapshot.settings != self._settings
            self._settings = snapshot.settings
        news[list(snapshot.interim_settings)] = True
        tolerance = np.fmax(np.where(relay, 0.0, snapshot.grid.tolerance_c), SAME_C)
        for row in np.flatnonzero(news | (now_s >= self._table["wake_s"])).tolist():
            report = Report(
                now_s,
                self._local_s,
                value=reported.item(row),
                enabled=enabled.item(row) and known.item(row),
                settings=self._settings[row],
                heard_s=self._heard_s.item(row),
                confirmed=self._read_back.confirmed.item(row),
                opted_out=opted_out.item(row),
                tolerance=tolerance.item(row),
                patience_s=self._patience_s.item(row),
                window_s=min(max(2 * self._arrival_s.item(row), 30.0), 120.0),
            )
            interim_c, settings = snapshot.interim_setpoint_c, snapshot.interim_settings
            self._clerk(row).hear_interim(report, interim_c.item(row), settings.get(row, ()))
            self._clerk(row).hear(report)
            self._enter(row, bool(news[row]))
        self._reported, self._known, self._enabled = reported, known, enabled
        self._opted_out, self._running = opted_out, snapshot.running.value
        self._listen_until_s[self._read_back.fresh] = -np.inf
        self._quiet = ~known | ~(snapshot.temperature_c.age_s < _OLD_TEMPERATURE_S)

    def _clerk(self, row: int) -> Clerk:
        if row not in self._clerks:
            roster, traits = self._roster, self._roster.traits[row]
            mode = "cool" if roster.plates.sign[row] > 0 else "heat"
            relay, leased = bool(roster.plates.relay[row]), bool(roster.leased[row])
            account = Account(traits, mode, relay, leased, Outbox(traits.echoes))
            hold_s = float(roster.limits.override_hold_s[row])
            ask = partial(self._read_back.want, row)
            self._clerks[row] = Clerk(roster.names[row], account, hold_s, self._notify, ask)
        return self._clerks[row]

    def _enter(self, row: int, news: bool = True) -> None:
        """Copy an account into the arrays, and take what became of its writes."""
        account = self._clerks[row].account
        outbox, values = account.outbox, _row_of(account)
        if news or outbox.outcomes or values != self._table[row].item():
            self._changed.add(row)
        self._table[row] = values
        if news and (row in self._programmes) != (account.others.schedule is not None):
            self._programmes = dict(self._programmes)  # The old one has been handed out.
            if not self._programmes.pop(row, None):
                self._programmes[row] = account.programme
        self._outcomes += outbox.outcomes
        if self._silence_s[row] < _POLLED_S:
            self._delays_s += outbox.delays_s
        outbox.outcomes, outbox.delays_s = [], []


def _row_of(account: Account) -> _Row:
    outbox, undo = account.outbox, account.next_undo()
    is_busy = bool(outbox.awaited) or account.is_resuming or account.sign is Sign.TOO_EARLY
    # Two kinds of write wait until the device has answered the previous one. Undoing the other
    # set-point would push ours along, if its put-back was lost. And a new shift would hide that an
    # undo was lost.
    needs_answer = undo.kind == "setpoint" if undo else bool(account.others.undone)
    is_busy |= needs_answer and not outbox.is_answered
    expects_answer = account.is_in_view and account.is_owed and not account.is_shifted
    has_answer = account.report is not None and account.report.confirmed and not outbox.is_answered
    is_due = is_busy or expects_answer or has_answer
    ends_s = account.closes_s, account.anchor_held_until_s, account.cover_ends_s
    # A feature's set-point is what the room follows, and what the comfort band counts from.
    occupant = account.occupant if math.isnan(account.cover) else account.cover
    setting = account.shift if account.is_shifted and math.isnan(account.cover) else occupant
    can_go_on = account.takes_writes or expects_answer or bool(outbox.awaited)
    return _Row(
        occupant=occupant,
        anchor=account.anchor,
        undone=account.undone,
        setting=outbox.awaited.setting if outbox.awaited else setting,
        low_c=account.findings.low_c,
        high_c=account.findings.high_c,
        ready_s=outbox.retry_s if account.takes_writes and not is_busy else math.inf,
        alone_until_s=account.left_alone_until_s,
        due_back_s=account.due_back_s,
        sent_s=outbox.sent_s,
        wake_s=-math.inf if is_due else min(*ends_s, account.known_from_s),
        shifted=account.is_shifted or undo is not None,
        jumps=undo is not None and undo.meaning in ("schedule", "off"),
        whole_degrees=account.findings.whole_degrees,
        pending=account.is_pending or is_busy,
        unsettled=account.is_owed or is_busy or undo is not None,
        reachable=can_go_on and outbox.failures < 2 * TRIES,
    )
