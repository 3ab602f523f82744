"""The keys of `site.toml`. docs/reference/configuration.md describes them for users."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.config.keys.degrees import (
    Band,
    DeviceStep,
    Gap,
    Hysteresis,
    Offset,
    RoomTemperature,
    SetpointLimit,
    Shift,
    degrees,
    shown_difference,
    shown_temperature,
    unit_typed,
)
from controller.config.keys.groups import Group, memberships, site_meters
from controller.config.keys.interfaces import Notify, OpenAdr, Residents, Web
from controller.config.keys.quiet_hours import QuietHours
from controller.config.keys.settlement import Settlement
from controller.config.keys.values import (
    Count,
    Fraction,
    Load,
    Moment,
    Name,
    Period,
    Share,
    Shed,
    Span,
    Zone,
)
from controller.config.strategies import check_strategy, is_built_in
from controller.config.user_code import names_class_in_file
from controller.inputs.price_units import check_unit
from device_drivers.schema import Duration, Table, nearest
from device_drivers.types import Compressor
from device_drivers.urls import parse_url
from sim_fallback.options import OWN_PLANTS, OddTrait

_SAME_C = 1e-9


def _strategy(name: str) -> str:
    return name.lower() if is_built_in(name.lower()) else check_strategy(name)


def _plant(name: str) -> str:
    built_in = [*OWN_PLANTS, "gridlabd"]
    if name.strip().lower() in built_in:
        return name.strip().lower()
    if names_class_in_file(name):
        return name
    hint = "" if ":" in name or name.lower().endswith(".py") else f"{nearest(name, built_in)} "
    raise ValueError(f'unknown plant {name!r}. {hint}Your own is named like "mine.py:Houses".')


class SiteSection(Table):
    name: Name = "pilot"
    timezone: Zone = "UTC"
    database: str = "sqlite:///pilot.db"
    devices_file: str | None = None
    ratings_file: str | None = None
    unit: Literal["C", "F"] = "C"


class Control(Table):
    mode: Literal["observe", "active"] = "observe"
    strategy: Annotated[str, AfterValidator(_strategy)] = "priority-stack"
    period: Annotated[Duration, Field(ge=0.05, le=300)] = 2.0
    warmup: Duration = 0.0
    handback: Duration = 1800.0
    control_group: Annotated[Share, Field(lt=1)] | None = None
    redraw_control_group: bool = False
    control_group_seed: int | None = Field(None, ge=0, lt=2**53)
    standby: bool = False

    @model_validator(mode="after")
    def _has_a_group_to_draw(self) -> Self:
        if self.control_group is None and (
            self.redraw_control_group or self.control_group_seed is not None
        ):
            key = "redraw_control_group" if self.redraw_control_group else "control_group_seed"
            raise ValueError(f'{key} needs a group to draw; add control_group = "10%"')
        return self


def check_ceilings(never_below: float | None, never_above: float | None) -> None:
    if never_below is not None and never_above is not None and never_below >= never_above - _SAME_C:
        below, above = (shown_temperature(c, unit_typed(c)) for c in (never_below, never_above))
        raise ValueError(
            f"never_below ({below}) must be under never_above ({above}), or no set-point is left"
        )


def _check_precool(max_precool: float | None, max_offset: float | None) -> None:
    if max_precool is not None and max_offset is not None and max_precool > max_offset + _SAME_C:
        unit = unit_typed(max_precool)
        raise ValueError(
            f"max_precool ({shown_difference(max_precool, unit)}) is above max_offset "
            f"({shown_difference(max_offset, unit)}), which limits a shift either way. Raise "
            "max_offset, or lower max_precool"
        )


class Limits(Table):
    comfort_band: Band = 1.0
    max_offset: Offset = 1.5
    max_precool: Offset | None = None
    never_above: RoomTemperature | None = None
    never_below: RoomTemperature | None = None
    max_humidity: Share | None = None
    quiet_hours: QuietHours | None = None
    events_per_week: Count | None = None
    events_per_month: Count | None = None
    min_on: Duration = 180.0
    min_off: Duration = 300.0
    writes_per_hour: Count = 20
    writes_per_day: Count = 100
    override_hold: Duration = 7200.0
    backup_gap: Gap = 1.6

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        check_ceilings(self.never_below, self.never_above)
        _check_precool(self.max_precool, self.max_offset)
        return self


class OnLink(Table):
    """`entity` is Home Assistant's word for the `topic`."""

    link: str | None = None
    topic: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _entity_as_topic(cls, data: Any) -> Any:
        if isinstance(data, dict) and "topic" not in data:
            return {"topic" if key == "entity" else key: value for key, value in data.items()}
        return data

    @model_validator(mode="after")
    def _topic_with_link(self) -> Self:
        if (self.link is None) != (self.topic is None):
            raise ValueError("link and topic (or entity) go together; give both")
        return self


class Feed(OnLink):
    """Something that comes from a file or from a link."""

    file: str | None = None
    column: Name | None = None
    timezone: Zone | None = None
    day_first: bool | None = None
    key: str | None = None
    max_age: Period | None = None


class Reference(Feed):
    kind: Literal["regulation", "power"] = "regulation"
    step: Period | None = None
    skip: Duration = 0.0
    replay: bool = False
    synthetic: bool = False
    invert: bool = False
    capacity: Share | None = None
    capacity_kw: float | None = Field(None, gt=0)
    baseline_kw: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is not None) + (self.link is not None) + self.synthetic != 1:
            raise ValueError("give exactly one of file, link with topic, or synthetic = true")
        if self.capacity and self.capacity_kw:
            raise ValueError("give capacity or capacity_kw, not both")
        if self.kind == "regulation" and not (self.capacity or self.capacity_kw):
            raise ValueError('a regulation signal needs capacity = "30%" or capacity_kw')
        if self.kind == "power" and (self.invert or self.synthetic):
            raise ValueError('invert and synthetic apply only to kind = "regulation"')
        return self


class Renewed(Table):
    """A feed that is read again when its file changes, or that is fetched from a `url`."""

    url: str | None = Field(None, pattern=r"^(https?://[^@/\s]+(/\S*)?|\$\w+)$")
    poll: Annotated[Duration, Field(ge=1)] = 1800.0
    warn_ahead: Duration = 6 * 3600.0

    @model_validator(mode="before")
    @classmethod
    def _address_as_file(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("file")).startswith(("http://", "https://")):
            return {"url" if key == "file" else key: value for key, value in data.items()}
        return data


class Weather(Feed, Renewed):
    outdoor_c: Annotated[float, degrees(-60, 60, is_difference=False)] | None = None
    node: Name | None = None
    unit: Literal["C", "F"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(part is not None for part in (self.outdoor_c, self.file, self.url, self.link)) != 1:
            raise ValueError("give exactly one of outdoor_c, file, url, or link with topic")
        return self


class LinkSection(Table):
    url: str
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    poll: Period | None = None
    timeout: Annotated[Duration, Field(gt=0, le=30)] = 0.5
    gap: Duration = 0.0

    @model_validator(mode="before")
    @classmethod
    def _no_plain_password(cls, data: Any) -> Any:
        if isinstance(data, dict) and "password" in data:
            raise ValueError(
                "keep the password out of this file: use password_env or password_file"
            )
        return data

    @field_validator("url")
    @classmethod
    def _parses(cls, url: str) -> str:
        parse_url(url)
        return url


class Wired(Table):
    """What meters and devices have in common."""

    name: Name
    link: str
    profile: str
    address: Name
    variant: str | None = None
    options: dict[str, Name] = {}
    max_age: Period | None = None


class Meter(Wired):
    invert: bool = False
    scale: float = Field(1.0, gt=0)
    max_kw: float | None = Field(None, gt=0)


MOST_RATED_KW = 200


class Device(Wired):
    rated_kw: float = Field(2.6, gt=0, le=MOST_RATED_KW)
    hysteresis: Hysteresis = 0.5
    load: Load | None = None
    compressor: Compressor | None = None
    unit: Literal["C", "F"] | None = None
    step: DeviceStep | None = None
    min_setpoint: SetpointLimit | None = None
    max_setpoint: SetpointLimit | None = None
    setpoint_c: Annotated[float, degrees(5, 35, is_difference=False)] | None = None
    sensor_address: Name | None = None
    sensor_profile: str | None = None
    sensor_link: str | None = None
    sensor_options: dict[str, Name] = {}
    humidity_address: Name | None = None
    humidity_profile: str | None = None
    humidity_link: str | None = None
    humidity_options: dict[str, Name] = {}
    plug_address: Name | None = None
    plug_profile: str | None = None
    plug_link: str | None = None
    plug_options: dict[str, Name] = {}
    comfort_band: Band | None = None
    max_offset: Offset | None = None
    max_precool: Offset | None = None
    never_above: RoomTemperature | None = None
    never_below: RoomTemperature | None = None
    max_humidity: Share | None = None
    quiet_hours: QuietHours | None = None
    events_per_week: Count | None = None
    events_per_month: Count | None = None
    min_on: Duration | None = None
    min_off: Duration | None = None
    writes_per_hour: Count | None = None
    writes_per_day: Count | None = None
    override_hold: Duration | None = None
    backup_gap: Gap | None = None
    stands_for: int = Field(1, ge=1, le=10_000)
    outdoor_unit: Name | None = None
    group: Name | None = None
    fit: str | None = None

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        check_ceilings(self.never_below, self.never_above)
        _check_precool(self.max_precool, self.max_offset)
        return self

    @property
    def total_kw(self) -> float:
        """With the quiet agents that it stands for."""
        return self.rated_kw * self.stands_for


class Simulation(Table):
    """Keys left out take the plant's own defaults."""

    devices: int = Field(0, ge=0, le=1_000_000)
    plant: Annotated[str, AfterValidator(_plant)] = "realistic"
    start: Moment | None = None
    seed: int = Field(0, ge=0)
    load: Load = "cooling"
    agents: float = Field(0.0, ge=0, le=1)
    models: str | None = None
    weather_error_c: Annotated[float, degrees(-20, 20)] | None = None
    latency: Span | None = None
    loss: float | None = Field(None, ge=0, le=1)
    locks: bool | None = None
    hysteresis: Hysteresis | None = None
    setpoint_step: Shift | None = None
    sensor_step: Annotated[float, degrees(0, 2, above_least=True)] | None = None
    report_every: Period | None = None
    report_on_change: bool | None = None
    meter_noise: float | None = Field(None, ge=0, le=0.5)
    rating_error: float | None = Field(None, ge=0, le=0.9)
    surge: float | None = Field(None, ge=0, le=20)
    other_load_kw: float | None = Field(None, ge=0)
    occupant_changes_per_day: float | None = Field(None, ge=0, le=1000)
    outages_per_day: float | None = Field(None, ge=0, le=1000)
    odd_devices: float | None = Field(None, ge=0, le=1)
    odd_traits: Annotated[list[OddTrait], Field(min_length=1)] | None = None
    whole_celsius: Fraction | None = None
    whole_fahrenheit: Fraction | None = None
    half_degrees: Fraction | None = None
    polled: Fraction | None = None
    poll_every: Span | None = None
    poll_latency: Span | None = None
    mute: Fraction | None = None
    inverters: Fraction | None = None
    two_stage: Fraction | None = None
    compressors_told: bool = True
    holidays: Fraction | None = None
    household_loads: float | None = Field(None, ge=0, le=100)
    solar: float | None = Field(None, ge=0, le=100)
    sun: Fraction | None = None
    dew_point_c: Annotated[float, degrees(-40, 35, is_difference=False)] | None = None
    programmes: Fraction | None = None
    overrides: float | None = Field(None, ge=0, le=1000)
    meter: bool | None = None
    file: str | None = None
    step: Annotated[Duration, Field(ge=1, le=60)] | None = None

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


class Model(Table):
    """What the estimator assumes. Stating a house replaces the priors and the refits."""

    resistance_c_per_kw: float | None = Field(None, gt=0)
    capacity_kwh_per_c: float | None = Field(None, gt=0)
    thermal_kw: float | None = Field(None, gt=0)
    gain_kw: float = 0.0
    noise_c: Annotated[float, degrees(0, math.inf, above_least=True)] = 0.008
    clusters: int = Field(1, ge=1, le=8)
    report_share: float = Field(1.0, ge=0, le=1)
    other_load_kw: float | None = Field(None, ge=0)
    band_bins: int | None = Field(None, ge=1, le=100)
    half_bins: int | None = Field(None, ge=2, le=500)

    @model_validator(mode="after")
    def _room_for_offsets(self) -> Self:
        house = (self.resistance_c_per_kw, self.capacity_kwh_per_c, self.thermal_kw)
        if any(house) and not all(house):
            raise ValueError("resistance_c_per_kw, capacity_kwh_per_c and thermal_kw go together")
        if (self.band_bins is None) != (self.half_bins is None):
            raise ValueError("band_bins and half_bins go together; give both")
        if self.band_bins and self.half_bins and self.half_bins < 2 * self.band_bins:
            raise ValueError("half_bins must be at least twice band_bins")
        return self


class PolicySection(Table):
    horizon: Annotated[Duration, Field(ge=120, le=86400)] = 1800.0
    replan: Period = 60.0
    lease: Period = 300.0
    deadline: Period = 10.0
    solver: Literal["dual", "cvxpy"] = "dual"
    monotone: bool = False
    feedback: bool = True
    max_move_bins: int = Field(4, ge=1, le=20)
    smpc_steps: int = Field(30, ge=1, le=120)
    max_rate: float = Field(0.05, gt=0, le=1)
    setback: Shift | None = None
    precool_by: Offset | None = None

    @model_validator(mode="after")
    def _monotone_needs_cvxpy(self) -> Self:
        if self.monotone and self.solver != "cvxpy":
            raise ValueError('monotone needs solver = "cvxpy"')
        return self


class PricesSection(Renewed, OnLink):
    file: str | None = None
    column: Name | None = None
    node: Name | None = None
    unit: Annotated[str, AfterValidator(check_unit)] | None = None
    timezone: Zone | None = None
    day_first: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(part is not None for part in (self.file, self.url, self.link)) != 1:
            raise ValueError("give either file or url, or link with entity")
        return self


class ScheduleSection(Table):
    horizon: Annotated[Duration, Field(ge=3600, le=2 * 86400)] = 86400.0
    peak_kw: float | None = Field(None, gt=0)
    precool: Annotated[Duration, Field(le=6 * 3600)] = 3600.0
    recovery: Annotated[Duration, Field(le=6 * 3600)] = 3600.0
    rebound: Share = 0.1


class EventRequest(Table):
    """What an event asks for: so many kW, the most that can be held flat, or a fixed offset."""

    shed_kw: Shed | None = None
    offset: Shift | None = None
    group: Name | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.shed_kw is None and self.offset is None:
            raise ValueError(
                'say what it asks for: shed_kw = 55, shed_kw = "most" or offset = "4F"'
            )
        if self.shed_kw is not None and self.offset is not None:
            raise ValueError("an event has either shed_kw or offset; leave one out")
        return self


class EventSection(EventRequest):
    start: Moment
    duration: Period


class Log(Table):
    keep_detail: Annotated[Duration, Field(ge=86400)] = 30 * 86400.0
    keep: Annotated[Duration, Field(ge=86400)] = 400 * 86400.0
    device_interval: Period = 60.0


class Config(Table):
    site: SiteSection = SiteSection()
    control: Control = Control()
    limits: Limits = Limits()
    reference: Reference | None = None
    weather: Weather | None = None
    links: dict[str, LinkSection] = {}
    meters: list[Meter] = []
    devices: list[Device] = []
    groups: dict[Name, Group] = {}
    simulation: Simulation = Simulation()
    model: Model = Model()
    policy: PolicySection = PolicySection()
    prices: PricesSection | None = None
    schedule: ScheduleSection = ScheduleSection()
    events: list[EventSection] = []
    settlement: Settlement = Settlement()
    web: Web = Web()
    openadr: OpenAdr | None = None
    notify: Notify | None = None
    residents: Residents | None = None
    log: Log = Log()

    @property
    def memberships(self) -> list[str | None]:
        """Each home's own group, with the configured devices first."""
        of_devices = [device.group for device in self.devices]
        return memberships(self.groups, of_devices, self.simulation.devices)

    @property
    def site_meters(self) -> list[str]:
        homes = [device.group for device in self.devices]
        return site_meters(self.groups, homes, [meter.name for meter in self.meters])

    @property
    def dry_run_has_meter(self) -> bool:
        """A site that lists devices but no meter will have none."""
        has_meter = bool(self.site_meters or not self.devices)
        return has_meter if self.simulation.meter is None else self.simulation.meter
