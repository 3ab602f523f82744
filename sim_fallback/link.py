"""The simulated fleet as a link: it posts only what real devices would report."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from device_drivers.board import Board, Field
from device_drivers.hass.clouds import Account, Allowance
from device_drivers.types import Bools, Command, Commands, Ints, PolicyUpdate, Quality
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.plants.rooms import PlantError

_DEVICE_FIELDS = (Field.TEMPERATURE, Field.SETPOINT, Field.RUNNING, Field.ENABLED, Field.RELAY)
_AGEING_FIELDS = (*_DEVICE_FIELDS, Field.HUMIDITY)
_MAX_AGE_S = 900.0


class SimulatedLink:
    """Holds the board's rows from `first_row` on, and the meters in `meter_rows`. Each of those
    has a row in `behind`, which is 1 for the homes that it sees.

    The fleet's clock is `ahead_s` ahead of the board's, if it has served an earlier run.
    """

    name = "simulation"

    def __init__(
        self,
        fleet: SimulatedFleet,
        board: Board,
        first_row: int,
        meter_rows: Ints,
        behind: csr_array,
        ahead_s: float = 0.0,
    ) -> None:
        self._fleet, self._board, self._ahead_s = fleet, board, ahead_s
        self._first_row, self._meter_rows, self._behind = first_row, meter_rows, behind
        self._online = np.ones(fleet.size, dtype=bool)
        self._metered_s, self._has_settings = -np.inf, set[int]()
        self._allowance, self._sharing = Allowance(), defaultdict[Account, list[int]](list)
        for row, account in fleet.hardware.clouds.items():
            self._sharing[account].append(first_row + row)
        self._posted_c, self._to_repeat = np.full(fleet.size, np.nan), np.zeros(0, dtype=int)
        rows = first_row + np.arange(fleet.size)
        slowest_s = np.fmax.reduce(fleet.equipment.poll_s, initial=fleet.options.report_every_s)
        for field in _AGEING_FIELDS:
            board.expire_after(field, rows, max(_MAX_AGE_S, 3 * slowest_s))
        board.set_grid(
            rows,
            step_c=fleet.step_c,
            origin_c=fleet.hardware.origin_c,
            min_c=10.0,
            max_c=32.0,
            tolerance_c=np.minimum(0.06, fleet.step_c / 4),
        )

    def start(self) -> None:
        """There is nothing to connect."""

    def stop(self) -> None:
        """There is nothing to disconnect."""

    def tick(self, now_s: float) -> None:
        fleet, board = self._fleet, self._board
        if fleet.failure:
            return
        try:
            fleet.advance(now_s + self._ahead_s)
        except PlantError as error:  # Real devices beside it must still be handed back.
            fleet.failure = error
        online = fleet.online
        gone = np.flatnonzero(self._online & ~online)
        self._online = online
        if gone.size:
            for field in _AGEING_FIELDS:
                board.withdraw(field, self._first_row + gone, Quality.OFFLINE)
        due = fleet.due_reports()
        setpoint_c, enabled = fleet.shown()
        columns = (
            fleet.temperature_c(),
            setpoint_c,
            fleet.thermostats.running,
            enabled,
            fleet.relay_closed,
        )
        with board.at_once():
            for field, values in zip(_DEVICE_FIELDS, columns, strict=True):
                rows = due[~fleet.equipment.mute[due]] if field is Field.RUNNING else due
                board.post_many(field, self._first_row + rows, values[rows].astype(float))
            if due.size and (humidity := fleet.humidity_percent(due)) is not None:
                board.post_many(Field.HUMIDITY, self._first_row + due, humidity)
            for row in due[fleet.odd.is_odd[due]].tolist():
                if not (
                    (device := fleet.odd.devices[row]).is_at_rest and row in self._has_settings
                ):
                    self._post_settings(row)
                device.note_published()
        self._posted_c[due], self._posted_c[gone] = setpoint_c[due], np.nan
        if self._sharing:
            self._speak_for_clouds(now_s)
        if self._meter_rows.size and fleet.now_s > self._metered_s:
            self._metered_s = fleet.now_s
            board.post_many(Field.METER_POWER, self._meter_rows, fleet.meters_kw(self._behind))

    def send(self, commands: Commands) -> None:
        simulated = commands.only(commands.rows >= self._first_row)
        if not simulated.rows.size or self._board.now() > simulated.deadline_s:
            return
        if self._fleet.odd.devices:
            simulated = simulated.only(self._still_wanted(simulated))
        if self._sharing:
            simulated = simulated.only(
                np.array([*map(self._is_within_limits, simulated.writes())], dtype=bool)
            )
        if simulated.instead:
            instead = np.isin(simulated.rows, list(simulated.instead))
            for row in simulated.rows[instead].tolist():
                self._fleet.command_setting(row - self._first_row, simulated.instead[row])
            simulated = simulated.only(~instead)
        self._fleet.command(simulated.rows - self._first_row, simulated.setting, simulated.lease_s)

    def broadcast(self, update: PolicyUpdate) -> None:
        self._fleet.broadcast(replace(update, labels=update.labels[self._first_row :]))

    def ask(self, rows: Ints) -> None:
        """For a polled cloud, Home Assistant repeats the set-point that it last read."""
        rows = rows[rows >= self._first_row] - self._first_row
        self._fleet.ask(rows)
        self._to_repeat = rows[np.isin(rows, list(self._fleet.hardware.clouds))]

    def _speak_for_clouds(self, now_s: float) -> None:
        rows = self._to_repeat[~np.isnan(self._posted_c[self._to_repeat])]
        self._board.post_many(Field.SETPOINT, self._first_row + rows, self._posted_c[rows])
        self._to_repeat = rows[:0]
        for account, sharing in self._sharing.items():
            if quota := self._allowance.quota(account, sharing, now_s):
                self._board.post_quota(quota)

    def _post_settings(self, row: int) -> None:
        shown, account = self._fleet.odd.devices[row].shown, self._fleet.hardware.clouds.get(row)
        self._has_settings.add(row)
        self._board.post_settings(self._first_row + row, shown.settings())
        if account and account.cloud.spares_holds:
            self._board.spare(self._first_row + row, shown.programme == "hold")

    def _is_within_limits(self, command: Command) -> bool:
        account = self._fleet.hardware.clouds.get(command.row - self._first_row)
        if account is None:
            return True
        caller = account, command.row, self._board.now()
        if not self._allowance.allows_write(*caller, restores=not command.lease_s):
            self._board.note_dropped(command)
            return False
        self._allowance.spend(*caller, account.cloud.calls_per_write)
        return True

    def _still_wanted(self, commands: Commands) -> Bools:
        """A write to an odd device is dropped if the device no longer shows what it replaces."""
        odd = self._fleet.odd.is_odd[commands.rows - self._first_row]
        wanted = ~odd
        wanted[odd] = [self._board.allows(command) for command in commands.only(odd).writes()]
        return wanted
