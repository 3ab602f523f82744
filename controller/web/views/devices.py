"""The homes now: each one's room, thermostat, and why it is used or not."""

import re
import unicodedata
from typing import Any, Literal

import numpy as np

from controller.cycle.reasons import shift_reason
from controller.cycle.status import Context, Status
from controller.reporting.figures import plain
from controller.scheduling.operator import Operator
from controller.web.views.actions import reason_in_words
from device_drivers.types import Bools, Floats

Sort = Literal[
    "name", "temperature_c", "occupant_c", "setpoint_c", "running", "writes_left", "reason"
]
Only = Literal["outside", "changed", "unheard", "opted-out"]


def bands_away(context: Context, status: Status) -> Floats:
    """Each room's distance from its resident's setting, where 1 is the warm edge of its band.
    A home that is switched off has no band."""
    snapshot = status.fleet.snapshot
    away_c = snapshot.temperature_c.value - status.estimate.occupant_c
    away_c[snapshot.enabled.value == 0] = np.nan
    return np.asarray(away_c / context.roster.limits.comfort_band_c)


def outside_band(context: Context, status: Status) -> Bools:
    return np.asarray(np.abs(bands_away(context, status)) > 1 + 1e-6)


def changed(status: Status) -> Bools:
    """The thermostats that have not yet shown their resident's own settings again."""
    return status.fleet.setpoints.shifted | status.writes.pending


def unheard(status: Status) -> Bools:
    return np.isnan(status.fleet.snapshot.temperature_c.value)


def out_of_reach(status: Status) -> Bools:
    """Changed, and no write can put that right just now."""
    snapshot = status.fleet.snapshot
    silent = np.isnan(snapshot.setpoint_c.value) & np.isnan(snapshot.relay_closed.value)
    return changed(status) & silent


def _searchable(text: str) -> str:
    """Without case, accents, spaces or ordinal marks, so that "atico 1a" finds "Ático 1º A"."""
    plain_text = unicodedata.normalize("NFKD", re.sub(r"[\sºª]", "", text)).casefold()
    return "".join(letter for letter in plain_text if not unicodedata.combining(letter))


class Devices:
    def __init__(self, context: Context, operator: Operator) -> None:
        self._context, self._operator, self._roster = context, operator, context.roster

    def listed(
        self,
        search: str,
        most: int,
        offset: int = 0,
        sort: Sort | None = None,
        descending: bool = False,
        only: Only | None = None,
        group: str | None = None,
    ) -> dict[str, Any]:
        """Numbers in names sort as numbers, and what is unknown comes last."""
        status, wanted = self._context.mailbox.status, _searchable(search)
        chosen = self._roster.groups.homes_in([group])
        if only and status:
            chosen = chosen & self._marked(status, only)
        names = self._roster.names
        rows = [row for row in np.flatnonzero(chosen).tolist() if wanted in _searchable(names[row])]
        if sort and status:
            keys = {row: self._sort_key(status, sort, row) for row in rows}
            unknown = [row for row in rows if keys[row] != keys[row]]
            rows = sorted(keys.keys() - unknown, key=lambda row: (keys[row], row))
            rows = [*(reversed(rows) if descending else rows), *unknown]
        return {"total": len(rows), "devices": self.described(rows[offset : offset + most])}

    def described(self, rows: list[int]) -> list[dict[str, Any]]:
        roster, status = self._roster, self._context.mailbox.status
        if status is None:
            return [{"name": roster.names[row]} for row in rows]
        fleet, estimate, left = status.fleet, status.estimate, status.fleet.leeway.writes_left
        group_names = [*roster.groups.names, None]
        outside, is_changed = outside_band(self._context, status), changed(status)
        return [
            {
                "name": roster.names[row],
                "simulated": bool(roster.simulated[row]),
                "group": group_names[roster.groups.chain[-1, row]],
                "temperature_c": plain(fleet.snapshot.temperature_c.value[row], 2),
                "setpoint_c": plain(fleet.snapshot.setpoint_c.value[row], 2),
                "occupant_c": plain(estimate.occupant_c[row], 2),
                "comfort_band_c": float(roster.limits.comfort_band_c[row]),
                "outside_band": bool(outside[row]),
                "changed": bool(is_changed[row]),
                "running": bool(fleet.devices.running[row])
                if fleet.devices.state_known[row]
                else None,
                "writes_left": max(int(left[row]), 0),
                "opted_out": roster.names[row] in self._operator.opted_out,
                "level": "gentle" if roster.names[row] in self._operator.gentle else "usual",
                "reason": self._reason(status, row),
            }
            for row in rows
        ]

    def _marked(self, status: Status, only: Only) -> Bools:
        if only == "outside":
            return outside_band(self._context, status)
        if only == "opted-out":
            return np.array([name in self._operator.opted_out for name in self._roster.names])
        return changed(status) if only == "changed" else unheard(status)

    def _sort_key(self, status: Status, sort: Sort, row: int) -> Any:
        if sort == "name":
            name = self._roster.names[row].casefold()
            return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
        if sort == "reason":
            return self._reason(status, row)
        if sort == "writes_left":
            return status.fleet.leeway.writes_left[row]
        if sort == "occupant_c":
            return status.estimate.occupant_c[row]
        return getattr(status.fleet.snapshot, sort).value[row]

    def _reason(self, status: Status, row: int) -> str:
        """Why a device is, or is not, being used."""
        fleet, name, operator = status.fleet, self._roster.names[row], self._operator
        if fleet.setpoints.shifted[row] or status.writes.pending[row] or status.held[row]:
            return self._why_changed(status, row)
        reasons = (
            (not self._roster.drivable[row], "Only observed"),
            (name in operator.opted_out, "Opted out"),
            (operator.skips(name), "Left out today, by its resident"),
            (self._roster.control_group[row], "In the control group"),
            (status.controls.excluded[row], "Leaving the site"),
            (fleet.snapshot.enabled.value[row] == 0, "Switched off, or in another mode"),
            (not fleet.devices.known[row], "Not used, as its room or whether it runs is unknown"),
            (operator.paused, "Not used, as the fleet is handed back"),
            (
                fleet.setpoints.left_alone[row],
                "Left alone: its resident changed it, or it does not take our writes",
            ),
            (not fleet.leeway.usable[row], "Resting: quiet hours, not its turn, or mode unknown"),
            (not fleet.setpoints.ready[row], "Waiting for the device to confirm its state"),
            (fleet.leeway.writes_left[row] < 2, "Its write budget is spent"),
            (not status.decision.tracking, "Available; not needed now"),
            (not fleet.leeway.unlocked[row], "Its compressor is in its minimum on or off time"),
            (
                not status.decision.situation.freedom.can_switch[row],
                "Available, but its room or its thermostat allows no switch just now",
            ),
        )
        return next((text for applies, text in reasons if applies), "Available; not needed now")

    def _why_changed(self, status: Status, row: int) -> str:
        if out_of_reach(status)[row]:
            return "Out of reach, and may still have our setting. It is put back when it answers"
        if status.held[row]:
            return "Held back, to keep its group within its limit"
        if not status.fleet.setpoints.shifted[row]:
            return "Put back; we are waiting for the thermostat to confirm that"
        reason = shift_reason(status, self._context.site.config, row)
        if status.controls.excluded[row] or status.controls.paused or not reason:
            return "Still shifted, and being put back"
        return f"In use: its set-point is shifted{reason_in_words(reason)}"
