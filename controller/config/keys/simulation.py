"""The table `[simulation]`: the houses and thermostats of a dry run."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.config.keys.degrees import Hysteresis, Shift, degrees
from controller.config.keys.values import Fraction, Load, Moment, Period, Span, with_key
from controller.config.user_code import names_class_in_file
from device_drivers.schema import Duration, Table, nearest
from sim_fallback.options import OWN_PLANTS, OddTrait


def _plant(name: str) -> str:
    built_in = [*OWN_PLANTS, "gridlabd"]
    if name.strip().lower() in built_in:
        return name.strip().lower()
    if names_class_in_file(name):
        return name
    hint = "" if ":" in name or name.lower().endswith(".py") else f"{nearest(name, built_in)} "
    raise ValueError(f'unknown plant {name!r}. {hint}Your own is named like "mine.py:Houses".')


class Simulation(Table):
    """Keys left out take the plant's own defaults."""

    devices: int = Field(
        0, ge=0, le=1_000_000, description="Simulated devices, in addition to those listed."
    )
    plant: Annotated[str, AfterValidator(_plant)] = Field(
        "realistic",
        description=(
            'Or `"street"`, `"gridlabd"`, a paper\'s model, or your own as `"mine.py:Houses"`.'
        ),
    )
    start: Moment | None = Field(
        None, description="When the warm-up begins. By default 15 July, 14:00."
    )
    seed: int = Field(0, ge=0, description="The same seed gives the same houses.")
    load: Load = Field("cooling", description="Of the added devices.")
    agents: float = Field(
        0.0, ge=0, le=1, description="The share of the added devices that are agents."
    )
    models: str | None = Field(
        None, description="Houses from `identify --output`, in place of random ones."
    )
    weather_error_c: Annotated[float, degrees(-20, 20)] | None = Field(
        None, description="How much warmer it is than the controller is told."
    )
    latency: Span | None = Field(
        None, description="The delay of commands, and the share that is lost."
    )
    loss: float | None = Field(None, ge=0, le=1, description=with_key("latency"))
    locks: bool | None = Field(
        None, description="Thermostats keep 3 minutes on and 5 off by themselves."
    )
    hysteresis: Hysteresis | None = Field(None, description="Of the thermostats.")
    setpoint_step: Shift | None = Field(None, description=with_key("hysteresis"))
    sensor_step: Annotated[float, degrees(0, 2, above_least=True)] | None = Field(
        None, description=with_key("hysteresis")
    )
    report_every: Period | None = Field(None, description="When they report.")
    report_on_change: bool | None = Field(None, description=with_key("report_every"))
    meter_noise: float | None = Field(
        None, ge=0, le=0.5, description="As shares of the reading, and of the true rating."
    )
    rating_error: float | None = Field(None, ge=0, le=0.9, description=with_key("meter_noise"))
    surge: float | None = Field(
        None,
        ge=0,
        le=20,
        description="Extra power for 2 s after a start, as a multiple of running power.",
    )
    other_load_kw: float | None = Field(
        None, ge=0, description="Behind the meter. It wanders by 10 %."
    )
    occupant_changes_per_day: float | None = Field(
        None, ge=0, le=1000, description="For each device. An outage lasts 1 to 15 minutes."
    )
    outages_per_day: float | None = Field(
        None, ge=0, le=1000, description=with_key("occupant_changes_per_day")
    )
    odd_devices: float | None = Field(
        None, ge=0, le=1, description="The share of thermostats with odd firmware."
    )
    odd_traits: Annotated[list[OddTrait], Field(min_length=1)] | None = Field(
        None, description="What that firmware is mixed from. By default all."
    )
    whole_celsius: Fraction | None = Field(None, description="The shares with such displays.")
    whole_fahrenheit: Fraction | None = Field(None, description=with_key("whole_celsius"))
    half_degrees: Fraction | None = Field(None, description=with_key("whole_celsius"))
    polled: Fraction | None = Field(
        None,
        description=(
            "The share that is heard only at intervals, the intervals, and its commands' delay."
        ),
    )
    poll_every: Span | None = Field(None, description=with_key("polled"))
    poll_latency: Span | None = Field(None, description=with_key("polled"))
    mute: Fraction | None = Field(None, description="The share that never says whether it runs.")
    inverters: Fraction | None = Field(None, description="The shares with such compressors.")
    two_stage: Fraction | None = Field(None, description=with_key("inverters"))
    compressors_told: bool = Field(
        True, description="Whether the controller is told each compressor's kind."
    )
    holidays: Fraction | None = Field(None, description="The share of homes set back by 4 °C.")
    household_loads: float | None = Field(
        None, ge=0, le=100, description="Behind the meter, as multiples of the fleet's usual power."
    )
    solar: float | None = Field(None, ge=0, le=100, description=with_key("household_loads"))
    sun: Fraction | None = Field(
        None, description="At 1, the afternoon sun brings a quarter to a half of the load."
    )
    dew_point_c: Annotated[float, degrees(-40, 35, is_difference=False)] | None = Field(
        None, description="Outdoors."
    )
    programmes: Fraction | None = Field(
        None, description="The share of homes set back by 2 or 3 °C on workdays."
    )
    overrides: float | None = Field(
        None,
        ge=0,
        le=1000,
        description="How readily people undo a shift. At 2 they have half the patience.",
    )
    meter: bool | None = Field(
        None,
        description=(
            "Whether the controller has a live meter. By default it has, unless the site lists "
            "devices and no meter."
        ),
    )
    file: str | None = Field(None, description="GridLAB-D's model.")
    step: Annotated[Duration, Field(ge=1, le=60)] | None = Field(
        None, description="The time step of GridLAB-D or your own plant. By default the `period`."
    )

    @model_validator(mode="after")
    def _suits_the_plant(self) -> Self:
        if self.file and self.plant != "gridlabd":
            raise ValueError('file is a model for plant = "gridlabd"; set that, or leave it out')
        if self.step and self.plant in OWN_PLANTS:
            raise ValueError(f"step is for GridLAB-D or your own plant, and not for {self.plant}")
        if self.step and self.step % 1:
            raise ValueError("step must be a whole number of seconds")
        return self

    @field_validator("latency", "poll_every", "poll_latency")
    @classmethod
    def _ordered(cls, latency: list[float] | None) -> list[float] | None:
        if latency and latency[0] > latency[1]:
            raise ValueError("give the shorter time first")
        return latency
