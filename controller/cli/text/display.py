"""Temperatures and times as a site's people read them, and the tables of `-v`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any, Self

from controller.cli.output import say, show_table
from controller.config.keys.degrees import (
    difference_in,
    message_in,
    shown_difference,
    shown_temperature,
)
from controller.config.site import Site
from controller.inputs.times.stamps import local_time
from controller.reporting.wording import WallClock
from device_drivers.endpoint import Unit, from_celsius

Result = Mapping[str, Any]

_TEMPERATURES = ("outdoor_c", "temperature_c", "setpoint_c", "written_c")
"""Any other key that ends in `_c` holds a difference of temperatures."""
_TIMES = ("start", "end", "time", "from", "to")
_FILES = {
    "report": "Report",
    "csv": "Table",
    "homes_csv": "Table of homes",
    "home_pages": "Households' pages",
    "tables": "Tables",
    "plot": "Plot",
}


@dataclass(frozen=True)
class Display:
    unit: Unit = "C"
    zone: tzinfo = UTC
    verbose: bool = False

    @classmethod
    def of(cls, site: Site, verbose: bool) -> Self:
        return cls(site.config.site.unit, site.zone, verbose)

    @property
    def _clock(self) -> WallClock:
        return WallClock(self.zone)

    def temperature(self, temperature_c: float) -> str:
        return shown_temperature(temperature_c, self.unit)

    def difference(self, difference_c: float) -> str:
        return shown_difference(difference_c, self.unit)

    def worded(self, message: str) -> str:
        return message_in(self.unit, message)

    def moment(self, time_ms: float) -> str:
        """As "Wed 15 Jul 2026, 16:00 CDT"."""
        return f"{self._clock.moment(time_ms)} {self._clock.zone_name(time_ms)}"

    def span(self, start_ms: float, end_ms: float) -> str:
        """As "Wed 15 Jul 2026, 16:00 to 19:00 CDT"."""
        if self._clock.zone_name(start_ms) != self._clock.zone_name(end_ms):
            return f"{self.moment(start_ms)} to {self.moment(end_ms)}"
        return f"{self._clock.span(start_ms, end_ms)} {self._clock.zone_name(end_ms)}"

    def show_figures(self, result: Result, without: Collection[str] = ()) -> None:
        """With `-v`, the keys of `--json`, one to a line."""
        if self.verbose:
            print()
            wanted = {key: value for key, value in result.items() if key not in without}
            show_table(self._localized(wanted).items())

    def show_rows(self, rows: Sequence[Result], keys: Sequence[str] = ()) -> None:
        """With `-v`, a table of these keys, or of all."""
        if self.verbose and rows:
            shown = [self._localized({key: row.get(key) for key in keys or row}) for row in rows]
            print()
            show_table([list(shown[0]), *(list(row.values()) for row in shown)])

    def _localized(self, figures: Result) -> dict[str, Any]:
        return dict(self._localized_item(key, value) for key, value in figures.items())

    def _localized_item(self, key: str, value: Any) -> tuple[str, Any]:
        """In °F, a key ends in `_f` instead of `_c`."""
        if isinstance(value, dict):
            return key, self._localized(value)
        if key in _TIMES and isinstance(value, str):
            return key, local_time(epoch_ms(value) / 1000, self.zone)
        if self.unit == "C" or not key.endswith(("_c", "degree_hours")):
            return key, value
        if value is not None:
            is_temperature = key.endswith(_TEMPERATURES)
            value_f = from_celsius(value, "F") if is_temperature else difference_in("F", value)
            value = round(value_f, 2)
        return f"{key.removesuffix('_c')}_f", value


def epoch_ms(iso_time: str) -> float:
    return 1000 * datetime.fromisoformat(iso_time).timestamp()


def duration(seconds: float) -> str:
    """As "45 s", "20 min" or "3 h 30 min"."""
    if seconds < 120 and seconds != 60:
        return f"{seconds:.3g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if not hours:
        return f"{minutes} min"
    return f"{hours:,} h {minutes} min" if minutes else f"{hours:,} h"


def rows_of(columns: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))


def show_files(result: Result) -> None:
    """Those that the command wrote."""
    say(*(f"{label}: {result[key]}" for key, label in _FILES.items() if result.get(key)))
