"""One device's writes, from when they are sent until it has itself shown them."""

import math
from dataclasses import dataclass, field

from controller.safety.reports import SAME_C, Report, same
from device_drivers.types import Setting

TRIES = 3
LANDED_S = 8.0
"""A write has usually reached its device by then, if it ever does."""
_REST_S, _LONGEST_RETRY_S = 3600.0, 600.0


@dataclass(eq=False)
class Write:
    """A write of the set-point `setting`, or of the `other` setting if there is one.

    `occupant` is the occupant's set-point when it was sent. `replaces` is our shift that was in
    force then, or NaN.
    """

    id: int
    setting: float
    sent_s: float
    occupant: float
    replaces: float = math.nan
    is_shown: bool = False
    other: Setting | None = None

    @property
    def shifts(self) -> bool:
        return not same(self.setting, self.occupant)

    def may_show_as(self, value: float) -> bool:
        """Whether the device may show this write as `value`. It may round 24.5 °C to 24 or 25."""
        return same(self.setting, value, 0.5 if value % 1 == 0 else SAME_C)


@dataclass
class Outbox:
    may_be_echoed: bool
    writes: list[Write] = field(default_factory=list)  # Set-points not shown yet, or only echoed.
    awaited: Write | None = None  # The next write waits until this one shows or times out.
    last: Write | None = None  # The latest set-point.
    # The latest write that seemed to be rounded or clamped, and the value that showed.
    altered: tuple[Write, float] | None = None
    sent_s: float = -math.inf
    shown_s: float = -math.inf
    is_answered: bool = True  # The device has itself spoken since the last write.
    failures: int = 0
    retry_s: float = -math.inf
    rest_until_s: float = -math.inf
    outcomes: list[tuple[int, str]] = field(default_factory=list)  # The ledger takes these.
    delays_s: list[float] = field(default_factory=list)
    _before_add: tuple[Write | None, bool] = (None, True)

    def add(self, write: Write) -> None:
        self._before_add = self.last, self.is_answered
        self.awaited, self.sent_s, self.is_answered = write, write.sent_s, False
        if write.other is None:
            self.writes.append(write)
            self.last = write

    def cancel(self, command_id: int) -> None:
        self.writes = [write for write in self.writes if write.id != command_id]
        self.outcomes.append((command_id, "not-sent"))
        if self.awaited and self.awaited.id == command_id:
            self.awaited = None
            self.last, self.is_answered = self._before_add

    def confirm(self, write: Write, report: Report, shown_before: float) -> None:
        """The report shows this write. If that may be only a bridge's echo, the write stays in
        `writes` until the device has answered."""
        if write.id and not write.is_shown:
            self.outcomes.append((write.id, "confirmed"))
            if write.other is None and not same(report.value, shown_before):
                self.delays_s.append(max(report.heard_s - write.sent_s, 0.0))
        if self.awaited and self.awaited.other == write.other:
            self.awaited = None if self.awaited.setting == write.setting else self.awaited
        may_be_echo = self.may_be_echoed and not (self.is_answered or report.confirmed)
        if write in self.writes and not (may_be_echo and same(report.value, write.setting)):
            self.writes.remove(write)
        write.is_shown, self.shown_s, self.is_answered = True, report.now_s, False
        if write.other is None:
            self.failures, self.retry_s = 0, -math.inf

    def take_answer(self, value: float) -> None:
        """The device has itself reported `value`, so a write of that value really arrived."""
        last = self.last
        if last in self.writes and last.is_shown and same(last.setting, value):
            self.writes.remove(last)
        self.is_answered = True

    def give_up(self, write: Write, report: Report, is_failure: bool) -> None:
        """Stop waiting for a write that has not shown. From the third failure in a row, retries
        back off, up to ten minutes apart, and the device gets no shift for an hour."""
        self.outcomes.append((write.id, "unconfirmed"))
        self.awaited = None
        if is_failure:
            self.failures += 1
        if self.failures >= TRIES:
            pause_s = report.patience_s * 2.0 ** min(self.failures - TRIES, 10)
            self.retry_s = report.now_s + min(pause_s, _LONGEST_RETRY_S)
            self.rest_until_s = max(self.rest_until_s, report.now_s + _REST_S)

    def landed_on_dial(self, report: Report, shown_before: float) -> Write | None:
        """The write that has arrived on top of a turn of the dial, if this report reveals one.

        Say that we write 25.5 °C, and 25 shows, which looks like rounding. If 25.5 then shows after
        all, the 25 was the occupant's choice.
        """
        if self.altered is None or same(report.value, shown_before):
            return None
        write, seemed_c = self.altered
        is_prompt = report.now_s <= write.sent_s + report.window_s
        is_exact = same(write.setting, report.value) and same(seemed_c, shown_before)
        return write if is_prompt and is_exact and write not in self.writes else None

    def doubt_echoes(self) -> None:
        """Count the writes as not yet shown. The device shows an older value, so what we saw may
        have been echoes, and the writes may still arrive."""
        for write in self.writes:
            if write.is_shown:  # Without an id, its outcome is not logged a second time.
                write.is_shown, write.id = False, 0

    def against(self, occupant: float) -> list[Write]:
        """The writes that would take the device off its occupant's setting."""
        return [write for write in self.writes if not same(write.setting, occupant)]

    def may_land(self, now_s: float) -> bool:
        return now_s < self.sent_s + LANDED_S or not all(write.is_shown for write in self.writes)

    def is_overdue(self, report: Report) -> bool:
        return report.now_s > self.sent_s + report.patience_s

    def shown_by(self, report: Report, shown_before: float) -> Write | None:
        """The write that this report shows, if any; the latest if several fit."""
        if not same(report.value, shown_before):
            near = [w for w in self.writes if same(w.setting, report.value, report.tolerance)]
            exact = [write for write in near if same(write.setting, report.value)]
            return (exact or near)[-1] if near else None
        if self.awaited is None or self.awaited.other or not self.is_overdue(report):
            return None
        # Nothing changed, but the device may be unable to show the value exactly, so a near one
        # counts. A put-back gets that benefit only after a first failure.
        slack = report.tolerance if self.awaited.shifts or self.failures else SAME_C
        return self.awaited if same(self.awaited.setting, report.value, slack) else None
