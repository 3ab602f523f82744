"""The reference, the weather and the prices, when they come from files, on the service's clock."""

import logging
import math
from collections.abc import Callable, Sized
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.config.feeds.sources import Source
from controller.config.keys.feeds import Feed, PricesSection, Reference
from controller.config.keys.feeds import Weather as WeatherSection
from controller.config.site import Site
from controller.config.wiring import is_forecast
from controller.errors import InputError
from controller.inputs.prices import Prices, read_prices
from controller.inputs.series import REGULATION_BOUND, Series, read_power, read_series
from controller.inputs.synthetic import synthetic_signal
from controller.inputs.times.stamps import iso, local_time, timestamp_in
from controller.inputs.times.timeline import ReadOptions
from controller.inputs.weather import Weather, read_weather
from device_drivers.board import Board, Field
from device_drivers.types import Floats, Quality

_log = logging.getLogger(__name__)

_LONGEST_GAP_S = 30.0
_LONGEST_PRICE_S = 86400.0
_INSTEAD = {
    "weather": "the last known temperature is taken to hold",
    "prices": "nothing is shifted to save money",
}


@dataclass(frozen=True)
class Playback:
    """A series whose time `origin_s` falls on second 0 of the service's clock."""

    series: Series
    origin_s: float
    max_age_s: float
    synthetic: bool = False

    @property
    def end_s(self) -> float:
        return math.inf if self.synthetic else self.series.end_s - self.origin_s

    def at(self, time_s: float) -> float:
        return float(self.over(np.array([time_s]))[0])

    def over(self, times_s: Floats) -> Floats:
        file_s = times_s + self.origin_s
        file_s = file_s % self.series.end_s if self.synthetic else file_s
        return self.series.held(file_s, self.max_age_s)


class Feeds:
    """Reads the files at once, so that a bad one stops a run before anything is opened, unless it
    is `forgiving`. A dry run also needs them to cover its start.

    Dated files are looked up from `epoch_s`. A dry run opens no link, so it plays the synthetic
    signal in place of a live one.
    """

    def __init__(self, site: Site, epoch_s: float, *, dry: bool, forgiving: bool = False) -> None:
        weather, prices, reference = site.config.weather, site.config.prices, site.config.reference
        self.epoch_s, self._zone = epoch_s, site.zone
        self._constant_c = (
            weather.outdoor_c if weather and weather.outdoor_c is not None else math.nan
        )
        renewed = weather and (weather.file or weather.url or is_forecast(weather, site.urls))
        self._weather = _weather(site, weather, dry, epoch_s) if weather and renewed else None
        self._prices = _prices(site, prices, dry, epoch_s) if prices else None
        self._grid_prices: Prices | None = None
        self._grid_version = 0
        self.sources: dict[str, Source[Any]] = {
            name: source
            for name, source in (("weather", self._weather), ("prices", self._prices))
            if source
        }
        for name, source in self.sources.items():
            if dry:
                self._require(name, source)
            elif source.problem and not forgiving:
                raise InputError(source.problem)
        self.playback: Playback | None = None
        if reference and (dry or not reference.link):
            self.playback = _playback(site, reference, epoch_s, dry, forgiving)

    @property
    def prices(self) -> Prices | None:
        return self._prices.value if self._prices else self._grid_prices

    @property
    def price(self) -> Callable[[Floats], Floats] | None:
        return self._price if self._prices or self._grid_prices else None

    @property
    def version(self) -> int:
        """Counts the changes of the weather and the prices."""
        return self._grid_version + sum(source.version for source in self.sources.values())

    def set_grid_prices(self, prices: Prices | None) -> None:
        self._grid_prices, self._grid_version = prices, self._grid_version + 1

    def play_on(self, played_s: float) -> None:
        """Skip what an earlier run has played of a file that has no dates of its own."""
        if self.playback and self.playback.origin_s != self.epoch_s:
            self.playback = replace(self.playback, origin_s=self.playback.origin_s + played_s)

    def outdoor_c(self, time_s: float) -> float:
        weather = self._weather.value if self._weather else None
        return weather.at(self.epoch_s + time_s) if weather else self._constant_c

    def trouble(self, name: str, now_s: float) -> str:
        """With one of the `sources`: that it has run out, soon will, cannot be read or is flat."""
        source = self.sources[name]
        times_s = now_s + np.linspace(0, source.section.warn_ahead, 73)
        if not (lacking_s := times_s[np.isnan(self._values(name, times_s))]).size:
            unread = source.problem and f"{source.problem} What was last read is used."
            return f"{unread} {_flat_price_caution(source)}".strip()
        since = local_time(self.epoch_s + lacking_s[0], self._zone)
        said = "has run out" if lacking_s[0] == now_s else f"runs out by {since}"
        lapse = f"{source.name} {said}; without it, {_INSTEAD[name]}."
        return " ".join(filter(None, (lapse, source.problem, _flat_price_caution(source))))

    def _values(self, name: str, times_s: Floats) -> Floats:
        if name == "prices":
            return self._price(times_s)
        return np.array([self.outdoor_c(time_s) for time_s in times_s.tolist()])

    def _price(self, times_s: Floats) -> Floats:
        if not (prices := self.prices):
            return np.full(times_s.size, np.nan)
        return prices.series.held(times_s + self.epoch_s, _LONGEST_PRICE_S)

    def _require(self, name: str, source: Source[Any]) -> None:
        source.refresh(0.0)
        if source.value is None:
            raise InputError(source.problem)
        if source.problem:
            _log.warning("%s Its last answer is used.", source.problem)
        if caution := _flat_price_caution(source):
            _log.warning("Caution: %s", caution)
        if name == "weather" and math.isnan(self.outdoor_c(0.0)):
            raise InputError(
                f"{source.name}: has no weather for {iso(self.epoch_s)}. "
                "For a dry run or a bench, set start under [simulation]."
            )
        if name == "prices":
            first_s, last_s = source.value.series.times_s[0], source.value.series.end_s
            if not first_s <= self.epoch_s < last_s:
                raise InputError(
                    f"{source.name}: covers {iso(first_s)} to {iso(last_s)}, not "
                    f"{iso(self.epoch_s)}. For a dry run, set start under [simulation]."
                )

    def post(self, board: Board, now_s: float) -> None:
        """Only the present value reaches the board."""
        if self.playback:
            _post(board, Field.REFERENCE, self.playback.at(now_s))
        if self._weather or not math.isnan(self._constant_c):
            _post(board, Field.OUTDOOR, self.outdoor_c(now_s))


def scenario_epoch_s(site: Site) -> float:
    """When a simulated scenario begins: `start`, or else 14:00 on this year's 15 July."""
    start = site.config.simulation.start or datetime(datetime.now(site.zone).year, 7, 15, 14)
    return timestamp_in(start, site.zone)


def is_staged(start: object, speed: float, devices: Sized) -> bool:
    """Whether a run on real time begins at `[simulation] start`. Homes in real time never do."""
    return start is not None and (speed != 1 or not len(devices))


def read_options(
    site: Site, feed: Feed | PricesSection, step_s: float | None = None
) -> ReadOptions:
    zone = ZoneInfo(feed.timezone) if feed.timezone else None
    return ReadOptions(feed.column, step_s, zone, feed.day_first, usual_zone=site.zone)


def _weather(site: Site, section: WeatherSection, dry: bool, epoch_s: float) -> Source[Weather]:
    options = replace(read_options(site, section), node=section.node, unit=section.unit)
    return Source(site, section, lambda path: read_weather(path, options), dry, epoch_s)


def _prices(site: Site, section: PricesSection, dry: bool, epoch_s: float) -> Source[Prices]:
    options = replace(read_options(site, section), node=section.node, unit=section.unit)
    return Source(site, section, lambda path: read_prices(path, options), dry, epoch_s)


def _flat_price_caution(source: Source[Any]) -> str:
    """Of an entity that lists no coming prices, the present one is taken to hold."""
    if not (source.section.link and isinstance(source.value, Prices)):
        return ""
    values = source.value.series.values
    if np.unique(values[~np.isnan(values)]).size > 1:
        return ""
    return (
        f"{source.name} shows only one price, so a flat price is assumed and {_INSTEAD['prices']}. "
        "Name a sensor whose attributes list the coming prices, or give a file."
    )


def _post(board: Board, field: Field, value: float) -> None:
    board.post(field, 0, value, Quality.MISSING if math.isnan(value) else Quality.GOOD)


def _playback(
    site: Site, reference: Reference, epoch_s: float, dry: bool, forgiving: bool
) -> Playback:
    warmup_s = site.config.control.warmup
    if not reference.file:
        if reference.kind == "power":
            raise InputError(f"{site.path}: a dry run opens no link, so reference needs a file.")
        if not reference.synthetic:
            _log.warning("A dry run opens no link: a synthetic signal stands in for the live one.")
        return Playback(synthetic_signal(), reference.skip - warmup_s, math.inf, synthetic=True)
    path = site.file(reference.file)
    regulation = reference.kind == "regulation"
    options = read_options(site, reference, reference.step)
    series = (
        read_series(path, options, REGULATION_BOUND) if regulation else read_power(path, options)
    )
    origin_s = float(series.times_s[0]) + reference.skip - warmup_s
    if series.dated and not (reference.replay or reference.skip):
        span = f"{iso(series.times_s[0])} to {iso(series.times_s[-1])}"
        over, ahead = epoch_s + warmup_s >= series.end_s, series.times_s[0] > epoch_s + 86400
        if over and forgiving:
            return Playback(series, epoch_s, _LONGEST_GAP_S)
        if not (over or (ahead and dry)):
            origin_s = epoch_s
        elif dry:
            _log.warning("%s covers %s, not this run: it is played from its start.", path, span)
        else:
            raise InputError(f"{path}: covers {span}, which is past. Set replay = true to play it.")
    if origin_s + warmup_s >= series.end_s:
        raise InputError(f"{path}: skip is longer than the file.")
    usual_s = max(_LONGEST_GAP_S, 3 * series.step_s) if regulation else math.inf
    series = replace(series, on_change=False) if reference.max_age else series
    return Playback(series, origin_s, reference.max_age or usual_s)
