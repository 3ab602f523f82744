"""The keys of an experiment's plan. docs/reference/experiments.md describes them for users."""

from enum import StrEnum
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from controller.config.keys.degrees import Shift, degrees
from controller.config.keys.feeds import Reference
from controller.config.keys.values import Name, Period, Share, Shed
from controller.config.strategies import check_strategy, is_built_in
from device_drivers.schema import Duration, Table, parse_duration

SETTLED = "settled"
EVERY_UNIT = "all"
_MOST_TRIALS = 1000


class Kind(StrEnum):
    OFFSET = "offset"
    UNITS = "units"
    STEP = "step"
    SWEEP = "sweep"
    BINARY = "binary"
    EVENT = "event"
    STRATEGY = "strategy"


def _rest(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == SETTLED:
        return SETTLED
    try:
        return parse_duration(value)
    except ValueError:
        raise ValueError(f'give a time such as "20m", or "settled", not {value!r:.60}') from None


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _strategy(name: str) -> str:
    return name.lower() if is_built_in(name.lower()) else check_strategy(name)


def _loss(value: Any) -> Any:
    return None if str(value).strip(" %") in ("0", "0.0") else value


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


def _signal(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError('write it like { file = "regd.csv", step = "2s", capacity = "20%" }')
    if "link" in value:
        raise ValueError("a live signal is the site's [reference]; leave signal out to use that")
    return value


Rest = Annotated[float | Literal["settled"], PlainValidator(_rest, float | Literal["settled"])]
Units = Annotated[list[Name], BeforeValidator(_as_list)]
Power = Annotated[float, BeforeValidator(_not_a_flag)]


class Wave(Table):
    """It swings either the power target, by `kw` each way, or the set-points, by `offset`."""

    kw: Annotated[Power, Field(gt=0)] | None = None
    offset: Shift | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.kw is None) == (self.offset is None):
            raise ValueError("give its size as either kw = 3 or offset = 0.5")
        return self


class Sweep(Wave):
    periods: Annotated[list[Period], BeforeValidator(_as_list), Field(min_length=1, max_length=50)]


class Binary(Wave):
    hold: Period


class Trial(Table):
    name: Name
    duration: Annotated[Period, Field(le=7 * 86400)]
    offset: Annotated[float, degrees(-5, 5)] | None = None
    on: Units = []
    off: Units = []
    step_kw: Power | None = None
    sweep: Sweep | None = None
    binary: Binary | None = None
    shed_kw: Shed | None = None
    precool: Annotated[Duration, Field(le=6 * 3600)] = 0.0
    strategy: Annotated[str, AfterValidator(_strategy)] | None = None
    signal: Annotated[Reference, BeforeValidator(_signal)] | None = None
    rest: Rest | None = None
    delay: Annotated[Duration, Field(le=60)] = 0.0
    loss: Annotated[Annotated[Share, Field(le=0.9)] | None, BeforeValidator(_loss)] = None
    report_every: Annotated[Period, Field(le=600)] | None = None
    sensor_step: Annotated[float, degrees(0, 2, above_least=True)] | None = None

    @property
    def kinds(self) -> list[Kind]:
        asked = {
            Kind.OFFSET: self.offset is not None,
            Kind.UNITS: bool(self.on or self.off),
            Kind.STEP: self.step_kw is not None,
            Kind.SWEEP: self.sweep is not None,
            Kind.BINARY: self.binary is not None,
            Kind.EVENT: self.shed_kw is not None,
            Kind.STRATEGY: self.signal is not None,
        }
        kinds = [kind for kind, is_asked in asked.items() if is_asked]
        return kinds or ([Kind.STRATEGY] if self.strategy else [])

    @property
    def kind(self) -> Kind:
        return self.kinds[0]

    @property
    def wave(self) -> Wave | None:
        return self.sweep or self.binary

    @property
    def offset_size_c(self) -> float | None:
        """Of a fixed offset, or of a wave of the set-points."""
        return self.wave.offset if self.wave else self.offset

    @property
    def is_open_loop(self) -> bool:
        """It moves the devices itself, with no strategy and no target."""
        return self.kind is Kind.UNITS or self.offset_size_c is not None

    @property
    def length_s(self) -> float:
        return self.precool + self.duration

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        choices = "offset, on and off, step_kw, sweep, binary, shed_kw, or strategy with signal"
        if not self.kinds:
            raise ValueError(f'it asks for nothing. Give {choices}; strategy = "none" only watches')
        if len(self.kinds) > 1:
            raise ValueError(f"it asks for {len(self.kinds)} things. Give one of {choices}")
        if self.is_open_loop and self.strategy:
            raise ValueError("it moves the devices itself, so leave strategy out")
        if self.step_kw == 0:
            raise ValueError("step_kw is the change of power, such as -2; it cannot be 0")
        if self.precool and self.kind is not Kind.EVENT:
            raise ValueError("precool is for an event; give shed_kw, or leave it out")
        if self.sweep and sum(self.sweep.periods) > self.duration:
            least_s = sum(self.sweep.periods)
            raise ValueError(f"one wave of each period takes {least_s:g} s; lengthen duration")
        if self.binary and 7 * self.binary.hold > self.duration:
            raise ValueError("a binary sequence needs 7 holds or more; lengthen duration")
        return self


class Plan(Table):
    repeats: Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1, le=_MOST_TRIALS)] = 1
    rest: Rest = 0.0
    longest_rest: Period = 3600.0
    shuffle: bool = False
    seed: Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, lt=2**53)] = 0
    trials: Annotated[list[Trial], Field(min_length=1)]

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if self.repeats * len(self.trials) > _MOST_TRIALS:
            raise ValueError(f"it has over {_MOST_TRIALS} trials with its repeats; split it")
        return self

    def order(self) -> list[tuple[int, int]]:
        """Each trial's index and repeat, as they are run. A repeat is shuffled within itself, so
        that a drift of the weather falls on all trials alike."""
        rng, count = np.random.default_rng(self.seed), len(self.trials)
        return [
            (int(index), repeat)
            for repeat in range(1, self.repeats + 1)
            for index in (rng.permutation(count) if self.shuffle else range(count))
        ]

    def rest_s(self, after: Trial | None, lock_s: float) -> tuple[float, float]:
        """The least and the most that a rest lasts, which differ if the rooms are to settle."""
        rest = self.rest if after is None or after.rest is None else after.rest
        if rest == SETTLED:
            return min(lock_s, self.longest_rest), self.longest_rest
        return float(rest), float(rest)
