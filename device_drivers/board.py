"""The latest value of everything, where links post and the cycle takes its snapshot.

The board has a fixed size, so no flood of messages can grow it.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import fields
from enum import StrEnum

import numpy as np

from device_drivers.types import (
    Channel,
    Command,
    Floats,
    Ints,
    Quality,
    Quota,
    SetpointGrid,
    Setting,
    Snapshot,
)


class Field(StrEnum):
    """The channels of a snapshot."""

    TEMPERATURE = "temperature_c"
    HUMIDITY = "humidity_percent"
    SETPOINT = "setpoint_c"
    RUNNING = "running"
    ENABLED = "enabled"
    RELAY = "relay_closed"
    DEVICE_POWER = "device_kw"
    METER_POWER = "meter_kw"
    METER_ENERGY = "meter_kwh"
    REFERENCE = "reference"
    OUTDOOR = "outdoor_c"


_GOOD, _STALE = int(Quality.GOOD), int(Quality.STALE)


class _Column:
    def __init__(self, size: int) -> None:
        self.value = np.full(size, np.nan)
        self.stamp_s = np.full(size, -np.inf)
        self.max_age_s = np.full(size, np.inf)
        self.quality = np.full(size, Quality.MISSING, dtype=np.int8)

    def freeze(self, now_s: float) -> Channel:
        age_s = now_s - self.stamp_s
        np.maximum(age_s, 0.0, out=age_s)
        quality, value = self.quality.copy(), self.value.copy()
        quality[(quality == _GOOD) & (age_s > self.max_age_s)] = _STALE
        value[quality != _GOOD] = np.nan
        for array in (value, age_s, quality):
            array.flags.writeable = False
        return Channel(value, age_s, quality)


class Board:
    """Thread-safe store of values with their time and quality."""

    def __init__(self, devices: int, meters: int, now: Callable[[], float]) -> None:
        sizes = {
            Field.METER_POWER: meters,
            Field.METER_ENERGY: meters,
            Field.REFERENCE: 1,
            Field.OUTDOOR: 1,
        }
        self.now = now
        self._lock = threading.RLock()
        self._columns = {field: _Column(sizes.get(field, devices)) for field in Field}
        self._shown_c = np.full(devices, np.nan)
        self._interim_c = np.full(devices, np.nan)
        self._grid = {field.name: np.full(devices, np.nan) for field in fields(SetpointGrid)}
        self._frozen_grid: SetpointGrid | None = None
        self._settings = np.empty(devices, dtype=object)
        self._settings.fill(())
        self._settings_are_out = False
        self._spared = np.zeros(devices, dtype=bool)
        self._dropped: dict[int, Command] = {}
        self._quotas: dict[str, Quota] = {}
        self._shown_settings = self._settings
        self._interim_settings: dict[int, tuple[Setting, ...]] = {}
        self._settings_before: dict[int, tuple[Setting, ...]] = {}  # Before the present report.

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """The posts inside this are one report. No snapshot is taken between them."""
        with self._lock:
            self._settings_before.clear()
            yield

    def expire_after(self, field: Field, rows: int | Ints, max_age_s: float) -> None:
        """Make values stale when they are older than `max_age_s`."""
        with self._lock:
            self._columns[field].max_age_s[rows] = max_age_s

    def set_grid(self, rows: int | Ints, **parts: float | Floats) -> None:
        """Describe the set-points that devices accept, by the field names of SetpointGrid."""
        with self._lock:
            for name, value in parts.items():
                self._grid[name][rows] = value
            self._frozen_grid = None

    def post(self, field: Field, row: int, value: float, quality: Quality = Quality.GOOD) -> None:
        """Record one value, as of now."""
        column = self._columns[field]
        with self._lock:
            if field is Field.SETPOINT and column.quality[row] == _GOOD:
                previous = column.value[row]
                if previous != value and previous != self._shown_c[row]:
                    self._interim_c[row] = previous
                    before = self._settings_before.get(row, self._settings[row])
                    self._interim_settings[row] = before
            column.value[row] = value
            column.quality[row] = quality
            column.stamp_s[row] = -np.inf if quality is Quality.RETAINED else self.now()

    def post_many(self, field: Field, rows: Ints, values: Floats) -> None:
        """Record good values for many rows, as of now."""
        column = self._columns[field]
        with self._lock:
            column.value[rows] = values
            column.quality[rows] = _GOOD
            column.stamp_s[rows] = self.now()

    def post_settings(self, row: int, settings: tuple[Setting, ...]) -> None:
        """Record all the other settings that a device is known to have."""
        with self._lock:
            if settings != self._settings[row]:
                if self._settings_are_out:
                    self._settings, self._settings_are_out = self._settings.copy(), False
                if self._settings[row] != self._shown_settings[row]:
                    self._interim_settings[row] = self._settings[row]
                self._settings_before[row], self._settings[row] = self._settings[row], settings

    def spare(self, row: int, spared: bool) -> None:
        """Say whether a device must get no new shift. A shift in force is still put back."""
        with self._lock:
            self._spared[row] = spared

    def post_quota(self, quota: Quota) -> None:
        with self._lock:
            self._quotas[quota.name] = quota

    def note_dropped(self, command: Command) -> None:
        """Tell the ledger that a write was not sent, so that it does not take the device's next
        change for that write's effect."""
        with self._lock:
            self._dropped[command.row] = command

    def withdraw(self, field: Field, rows: int | Ints, quality: Quality) -> None:
        """Make values unknown until they are posted again."""
        with self._lock:
            self._columns[field].quality[rows] = quality

    def still_shows(self, row: int, setpoint_c: float, even_if_off: bool = False) -> bool:
        """Whether a device is still known to be enabled at this set-point. Always true for NaN."""
        wanted = {Field.SETPOINT: setpoint_c} | ({} if even_if_off else {Field.ENABLED: 1.0})
        with self._lock:
            same = all(
                self._columns[field].quality[row] == _GOOD
                and self._columns[field].value[row] == value
                for field, value in wanted.items()
            )
        return bool(same or np.isnan(setpoint_c))

    def allows(self, command: Command) -> bool:
        """Whether a command may still be sent: the device shows the set-point that it was meant to
        replace, and its deadline has not passed. If the device has changed, the write is noted as
        dropped."""
        if not self.still_shows(command.row, command.old_c, command.even_if_off):
            self.note_dropped(command)
            return False
        return self.now() <= command.deadline_s

    def snapshot(self) -> Snapshot:
        """Freeze the board."""
        with self._lock:
            now_s = self.now()
            channels = {str(field): col.freeze(now_s) for field, col in self._columns.items()}
            interim_c, self._interim_c = self._interim_c, np.full(self._interim_c.size, np.nan)
            self._shown_c = channels[Field.SETPOINT].value
            if self._frozen_grid is None:
                self._frozen_grid = SetpointGrid(**{k: v.copy() for k, v in self._grid.items()})
            grid, settings, self._settings_are_out = self._frozen_grid, self._settings, True
            spared, dropped = self._spared.copy(), tuple(self._dropped.values())
            self._dropped.clear()
            interim, self._interim_settings = self._interim_settings, {}
            self._shown_settings, quotas = settings, tuple(self._quotas.values())
        return Snapshot(
            time_s=now_s,
            interim_setpoint_c=interim_c,
            grid=grid,
            settings=settings,
            spared=spared,
            dropped=dropped,
            interim_settings=interim,
            quotas=quotas,
            **channels,
        )
