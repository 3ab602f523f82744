"""The report's pictures, as PNG."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.config.keys.degrees import difference_in
from controller.reporting.wording import WallClock
from db.log.queries import Columns
from device_drivers.endpoint import Unit
from device_drivers.types import Floats

BLUE, ORANGE, GREY, GREEN = "#1f6fb2", "#e07b00", "#6b7280", "#2f8f5b"
PURPLE, BROWN = "#7a4fb5", "#7c4a1e"
PHONE_INCHES = 4.2
_MOST_POINTS = 2400


def new_axes(height: float = 3.2, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure in the house style."""
    figure = Figure(figsize=(10, height), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.25)
        panel.margins(x=0)
    return figure, axes


class _DatedFormatter(dates.ConciseDateFormatter):
    """Names the days in view. Its parent names the last tick's, which may be the next day."""

    def __init__(self, locator: dates.DateLocator, axes: Axes, zone: tzinfo) -> None:
        super().__init__(locator, tz=zone)  # type: ignore[no-untyped-call]
        self._axes, self._clock = axes, WallClock(zone)

    def get_offset(self) -> str:
        return self._clock.days(*(864e5 * day for day in self._axes.get_xlim()))


def time_axis(axes: Axes, zone: tzinfo) -> None:
    locator = dates.AutoDateLocator(tz=zone)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(_DatedFormatter(locator, axes, zone))


def legend(axes: Axes, columns: int = 6) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderaxespad=0.1
    )


def png(figure: Figure, dpi: float | None = None) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi or "figure", metadata={"Software": None})
    return buffer.getvalue()


@dataclass(frozen=True)
class Chart:
    """One figure as two PNGs, since text that is scaled down to a phone cannot be read."""

    wide: bytes
    narrow: bytes


def chart(figure: Figure) -> Chart:
    return Chart(png(figure), phone_png(figure))


def phone_png(figure: Figure) -> bytes:
    """Narrows the figure for good, with fewer dates and legends of two columns."""
    figure.set_size_inches(PHONE_INCHES, figure.get_figheight() + 0.3)
    for axes in figure.axes:
        if axes.get_legend():
            legend(axes, columns=2)
        locator = axes.xaxis.get_major_locator()
        if isinstance(locator, dates.AutoDateLocator):
            locator.minticks, locator.maxticks = 2, dict.fromkeys(locator.maxticks, 6)
    return png(figure, dpi=180)


def beside_twin_plot(event: Mapping[str, Any], zone: tzinfo) -> Chart:
    """`event` is one of a dry run's `twin_events`."""

    def day(stamp: str) -> float:
        return datetime.fromisoformat(stamp).timestamp() / 86400

    (figure, (axes,)), halves = new_axes(2.8), event["half_hours"]
    edges = [day(half["start"]) for half in halves] + [day(halves[-1]["end"])]
    for key, label, colour in (("twin_kw", "Left alone", GREY), ("fleet_kw", "The fleet", BLUE)):
        powers_kw = [half[key] for half in halves]
        axes.stairs(powers_kw, edges, baseline=None, color=colour, linewidth=2, label=label)
    if event["asked_kw"] is not None:
        asked_kw = [
            half["twin_kw"] - event["asked_kw"] if half["part"] == "during" else np.nan
            for half in halves
        ]
        axes.stairs(asked_kw, edges, baseline=None, color=ORANGE, linestyle="--", label="Asked")
    span = np.clip([day(event["start"]), day(event["end"])], edges[0], edges[-1])
    axes.axvspan(*span, color=GREEN, alpha=0.12, lw=0, label="Event")
    axes.set_ylabel("kW, by the half hour")
    axes.set_ylim(bottom=0)
    time_axis(axes, zone)
    legend(axes)
    return chart(figure)


@dataclass(frozen=True)
class RunPlots:
    """Plots of one run's cycles. Long runs are thinned, keeping the extremes of the rooms."""

    cycles: Columns
    zone: tzinfo
    scored_ms: tuple[float, float]
    period_s: float
    devices: int
    band_c: float
    unit: Unit

    def power(self, events: Sequence[Mapping[str, Any]], limit_kw: float | None) -> Chart:
        figure, (axes,) = new_axes(3.6)
        for name, label, style in (
            ("baseline_kw", "Baseline", {"color": GREY, "linestyle": "--", "linewidth": 1.0}),
            ("target_kw", "Target", {"color": ORANGE, "linewidth": 2.6}),
            ("power_kw", "Power", {"color": BLUE, "linewidth": 1.0}),
        ):
            axes.plot(self._days(), self._thin(name), label=label, **style)  # type: ignore[arg-type]
        if limit_kw:
            axes.axhline(limit_kw, color=PURPLE, linewidth=1.2, label="Peak limit")
        for number, event in enumerate(events):
            span = np.clip([event["start_ms"], event["end_ms"]], *self.cycles["time_ms"][[0, -1]])
            axes.axvspan(
                *span / 864e5, color=GREEN, alpha=0.12, lw=0, label="_" if number else "Event"
            )
        return self._finish(figure, axes, "kW")

    def rooms(self) -> Chart:
        figure, (axes,) = new_axes()
        per_c = difference_in(self.unit, 1.0)
        low = per_c * self._thin("coolest_c", np.fmin)
        high = per_c * self._thin("warmest_c", np.fmax)
        axes.fill_between(
            self._days(), low, high, color=BLUE, alpha=0.22, linewidth=0, label="All rooms"
        )
        axes.plot(self._days(), per_c * self._thin("mean_c"), color=BLUE, label="Mean")
        axes.axhline(per_c * self.band_c, color=ORANGE, label="Comfort band")
        axes.axhline(-per_c * self.band_c, color=ORANGE)
        return self._finish(figure, axes, f"°{self.unit} from the occupant's set-point")

    def wear(self) -> Chart:
        figure, (axes,) = new_axes(2.8)
        time_ms = self.cycles["time_ms"]
        first_ms, last_ms = time_ms[0], time_ms[-1] + 1000 * self.period_s
        width_ms = (last_ms - first_ms) / min(time_ms.size, 40)
        # One edge is at the end of the warm-up, so that no bin shows writes before it.
        inner_ms = np.arange(
            first_ms + (self.scored_ms[0] - first_ms) % width_ms, last_ms, width_ms
        )
        roomy = (inner_ms > first_ms + width_ms / 2) & (inner_ms < last_ms - width_ms / 2)
        edges_ms = np.concatenate([[first_ms], inner_ms[roomy], [last_ms]])
        device_hours = max(self.devices, 1) * np.diff(edges_ms) / 3.6e6
        for name, label, colour in (
            ("writes", "Writes", BLUE),
            ("starts", "Compressor starts", GREEN),
        ):
            counts = np.histogram(time_ms, edges_ms, weights=self.cycles[name])[0]
            axes.stairs(
                counts / device_hours,
                edges_ms / 864e5,
                baseline=None,
                color=colour,
                linewidth=1.6,
                label=label,
            )
        axes.set_ylim(bottom=0)
        return self._finish(figure, axes, "Per device-hour")

    def _starts(self) -> np.ndarray:
        size = self.cycles["time_ms"].size
        return np.arange(0, size, -(-size // _MOST_POINTS))

    def _days(self) -> Floats:
        return np.asarray(self.cycles["time_ms"][self._starts()] / 864e5)

    def _thin(self, name: str, extreme: np.ufunc | None = None) -> Floats:
        values, starts = self.cycles[name], self._starts()
        if extreme:
            return np.asarray(extreme.reduceat(values, starts))
        counts = np.add.reduceat(~np.isnan(values), starts, dtype=float)
        sums = np.add.reduceat(np.nan_to_num(values), starts)
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    def _finish(self, figure: Figure, axes: Axes, unit: str) -> Chart:
        time_ms = self.cycles["time_ms"]
        spans = [
            (time_ms[0], min(self.scored_ms[0], time_ms[-1])),
            (self.scored_ms[1], time_ms[-1]),
        ]
        edges = np.flatnonzero(np.diff(self.cycles["standby"], prepend=0, append=0))
        spans += map(tuple, time_ms[edges.clip(max=time_ms.size - 1)].reshape(-1, 2))
        label = "Not scored"
        for start_ms, end_ms in spans:
            if end_ms > start_ms:
                axes.axvspan(
                    start_ms / 864e5,
                    end_ms / 864e5,
                    color=GREY,
                    alpha=0.1,
                    linewidth=0,
                    label=label,
                )
                label = "_"
        axes.set_ylabel(unit)
        time_axis(axes, self.zone)
        legend(axes)
        return chart(figure)
