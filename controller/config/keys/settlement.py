"""The keys of `[settlement]`: the markets' baselines, with every number a setting."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from controller.config.keys.values import with_key
from controller.errors import InputError
from controller.inputs.text_files import read_toml
from device_drivers.schema import Duration, Table, explain


def _dates(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError("give a list of dates, as [2026-07-03, 2026-12-24]")
    try:
        return [date.fromisoformat(str(day)) for day in value]
    except ValueError:
        raise ValueError("write each date like 2026-07-03, with no time") from None


Dates = Annotated[list[date], BeforeValidator(_dates)]
Days = Annotated[int, Field(ge=1, le=366)]
Hours = Annotated[Duration, Field(le=12 * 3600)]
Portion = Annotated[float, Field(ge=0, lt=1)]
Weights = list[Annotated[float, Field(gt=0)]]
LowRatio = Annotated[float, Field(ge=0, le=1)]
HighRatio = Annotated[float, Field(ge=1)]
Choice = Literal["highest", "temperature"]
Adjustment = Literal["ratio", "additive", "none"]
Method = Literal[
    "caiso-10-in-10", "caiso-5-in-10", "caiso-weather", "pjm-cbl", "caiso-control-group"
]


class DayMatching(Table):
    """Average some of the latest like days, and adjust. The defaults are CAISO's 10-in-10."""

    look_back_days: Days = Field(45, description="How far back like days may lie.")
    choose: Choice = Field("highest", description="By highest load, or by nearest temperature.")
    weekday_candidates: Days | None = Field(
        10, description="How many of the latest like days to choose from."
    )
    weekday_days: Days = Field(10, description="How many to take.")
    weekday_min_days: Days = Field(5, description="With fewer there is no baseline.")
    weekday_weights: Weights = Field([], description="Nearest day first. By default equal.")
    weekend_candidates: Days | None = Field(4, description=with_key("weekday_candidates"))
    weekend_days: Days = Field(4, description=with_key("weekday_days"))
    weekend_min_days: Days = Field(4, description=with_key("weekday_min_days"))
    weekend_weights: Weights = Field([], description=with_key("weekday_weights"))
    saturdays_apart: bool = Field(False, description="Saturdays are not like Sundays.")
    add_event_days: bool = Field(True, description="If days are short, add the highest event days.")
    low_day_share: Portion = Field(
        0.0, description="A day under this share of the candidates' mean is replaced."
    )
    skip_clock_changes: bool = Field(False, description="Leave out days on which clocks change.")
    adjustment: Adjustment = Field("ratio", description="To the load on the event's day.")
    window_before: Hours = Field(
        3 * 3600.0, description="The adjustment's hours, and their distance from the event."
    )
    gap_before: Hours = Field(3600.0, description=with_key("window_before"))
    window_after: Hours = Field(0.0, description=with_key("window_before"))
    gap_after: Hours = Field(0.0, description=with_key("window_before"))
    min_ratio: LowRatio = Field(0.8, description="The adjustment's caps.")
    max_ratio: HighRatio = Field(1.2, description=with_key("min_ratio"))
    near_zero_share: Portion = Field(
        0.05,
        description=(
            "No ratio is taken if the window's usual load is under this share of the event's, as "
            "behind solar panels."
        ),
    )

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        for kind, candidates, days, weights in (
            ("weekday", self.weekday_candidates, self.weekday_days, self.weekday_weights),
            ("weekend", self.weekend_candidates, self.weekend_days, self.weekend_weights),
        ):
            if candidates and days > candidates:
                raise ValueError(
                    f"{kind}_days is {days}, more than the {candidates} {kind}_candidates that "
                    "they are chosen from; set both"
                )
            if weights and len(weights) != days:
                raise ValueError(
                    f"{kind}_weights needs one weight for each of the {days} {kind}_days, "
                    "or [] for equal weights"
                )
        return self


class _AdjustedOnBothSides(DayMatching):
    add_event_days: bool = False
    window_before: Hours = 2 * 3600.0
    gap_before: Hours = 2 * 3600.0
    window_after: Hours = 2 * 3600.0
    gap_after: Hours = 2 * 3600.0
    min_ratio: LowRatio = 0.71
    max_ratio: HighRatio = 1.4


class FiveInTen(_AdjustedOnBothSides):
    weekday_days: Days = 5
    weekend_candidates: Days | None = 5
    weekend_days: Days = 3
    weekend_min_days: Days = 3
    weekend_weights: Weights = [0.5, 0.3, 0.2]


class WeatherMatching(_AdjustedOnBothSides):
    look_back_days: Days = 90
    choose: Choice = "temperature"
    weekday_candidates: Days | None = None
    weekday_days: Days = 4
    weekday_min_days: Days = 4
    weekend_candidates: Days | None = None


class CustomerBaseline(DayMatching):
    weekday_candidates: Days | None = 5
    weekday_days: Days = 4
    weekday_min_days: Days = 4
    weekend_candidates: Days | None = 3
    weekend_days: Days = 2
    weekend_min_days: Days = 2
    saturdays_apart: bool = True
    low_day_share: Portion = 0.25
    skip_clock_changes: bool = True
    adjustment: Adjustment = "additive"


class ControlGroup(Table):
    """`participants` are behind the settled meter, and `homes` in the control group."""

    participants: int | None = Field(
        None,
        ge=1,
        description=(
            "The homes behind the settled meter, and in the control group. A site knows both."
        ),
    )
    homes: int | None = Field(None, ge=1, description=with_key("participants"))
    min_homes: int = Field(150, ge=1, description="A smaller group gets a note.")
    look_back_days: Days = Field(
        75, description="The group is checked on days without events: how far back, and how many."
    )
    validation_days: Days = Field(20, description=with_key("look_back_days"))
    max_bias: Portion = Field(
        0.05, description="What that check demands of its mean over the event's hours."
    )
    max_error: Portion = Field(0.1, description=with_key("max_bias"))
    confidence: float = Field(0.9, gt=0, lt=1, description=with_key("max_bias"))


class Settlement(Table):
    """`method` is the one that a meter file is settled on. Without `holidays`, they are NERC's."""

    method: Method = Field(
        "caiso-10-in-10",
        description="For a meter's file. A site uses our own baseline unless `--method` is given.",
    )
    holidays: Dates | None = Field(None, description="By default NERC's six.")
    excluded_days: Dates = Field([], description="Dates that no baseline may use.")
    min_coverage: float = Field(
        0.9, gt=0, le=1, description="The share of a day's relevant hours that must have readings."
    )
    error_days: Days = Field(
        20,
        description=(
            "The most and the fewest days behind a confidence interval, and how far back they may "
            "lie."
        ),
    )
    min_error_days: Days = Field(5, description=with_key("error_days"))
    error_look_back_days: Days = Field(90, description=with_key("error_days"))
    caiso_10_in_10: DayMatching = Field(DayMatching(), alias="caiso-10-in-10")
    caiso_5_in_10: FiveInTen = Field(FiveInTen(), alias="caiso-5-in-10")
    caiso_weather: WeatherMatching = Field(WeatherMatching(), alias="caiso-weather")
    pjm_cbl: CustomerBaseline = Field(CustomerBaseline(), alias="pjm-cbl")
    caiso_control_group: ControlGroup = Field(ControlGroup(), alias="caiso-control-group")

    @model_validator(mode="before")
    @classmethod
    def _methods_as_stored(cls, data: Any) -> Any:
        """A run's stored config names the methods with underscores."""
        if not isinstance(data, dict):
            return data
        aliases = {name: field.alias for name, field in cls.model_fields.items() if field.alias}
        renamed = {aliases.get(key, key): value for key, value in data.items()}
        if len(renamed) < len(data):
            raise ValueError("a method is given twice, with hyphens and with underscores")
        return renamed

    @model_validator(mode="after")
    def _enough_error_days(self) -> Self:
        if self.min_error_days > self.error_days:
            raise ValueError(f"min_error_days must be at most error_days, {self.error_days}")
        return self

    def rule(self, method: str) -> DayMatching | ControlGroup:
        rule: DayMatching | ControlGroup = getattr(self, method.replace("-", "_"))
        return rule


METHODS: tuple[str, ...] = get_args(Method)


class _RulesFile(Table):
    settlement: Settlement


def load_settlement(path: Path) -> Settlement:
    """The `[settlement]` table of a TOML file. A site file without one has the defaults."""
    data = read_toml(path)
    if stray := sorted(data.keys() & {*METHODS, *Settlement.model_fields}):
        table = f"settlement.{stray[0]}" if stray[0] in METHODS else "settlement"
        raise InputError(f"{path}: {stray[0]} is out of place. Write it under [{table}].")
    if not data.keys() & {"settlement", "site"}:
        raise InputError(f"{path}: it has no rules. Write them under [settlement].")
    try:
        return _RulesFile.model_validate({"settlement": data.get("settlement", {})}).settlement
    except ValidationError as error:
        raise InputError(explain(error, str(path))) from None
