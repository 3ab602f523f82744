"""The tables `[reference]`, `[weather]` and `[prices]`: series that come from outside."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.keys.degrees import degrees
from controller.config.keys.values import Name, Period, Share, Zone, with_key
from controller.inputs.price_units import check_unit
from device_drivers.schema import Duration, Table


class OnLink(Table):
    """`entity` is Home Assistant's word for the `topic`."""

    link: str | None = Field(
        None,
        description=(
            "Where live values arrive. For Home Assistant, write `entity` in place of `topic`."
        ),
    )
    topic: str | None = Field(None, description=with_key("link"))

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

    file: str | None = Field(None, description="A file to read.")
    column: Name | None = Field(None, description="Which of its columns to use.")
    timezone: Zone | None = Field(
        None, description="For its times that name no zone. By default the site's."
    )
    day_first: bool | None = Field(None, description="Whether 01/02 is the first of February.")
    key: str | None = Field(
        None,
        description=(
            "The JSON key in a message, with dots for nested objects. A signal may be a bare "
            "number, or under `value` or `signal`."
        ),
    )
    max_age: Period | None = Field(
        None,
        description=(
            "How long a live value lasts: 30 s for regulation, 60 s for power, 3 h for weather."
        ),
    )


class Reference(Feed):
    kind: Literal["regulation", "power"] = Field(
        "regulation",
        description=(
            "Regulation runs from -1 to 1, positive to consume more. Power is a target in kW."
        ),
    )
    step: Period | None = Field(None, description="The spacing of a file without times.")
    skip: Duration = Field(0.0, description="Begin this far into the file.")
    replay: bool = Field(False, description="Play a file with dates from the end of the warm-up.")
    synthetic: bool = Field(
        False, description="Use a made-up signal. It never drives real devices."
    )
    invert: bool = Field(False, description="For a signal in which positive means consume less.")
    capacity: Share | None = Field(
        None, description="What a signal of 1 asks for: a share of the baseline, or kW."
    )
    capacity_kw: float | None = Field(None, gt=0, description=with_key("capacity"))
    baseline_kw: float | None = Field(
        None, gt=0, description="A fixed baseline in place of the estimate."
    )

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

    url: str | None = Field(
        None,
        pattern=r"^(https?://[^@/\s]+(/\S*)?|\$\w+)$",
        description="An address to fetch, and how often.",
    )
    poll: Annotated[Duration, Field(ge=1)] = Field(1800.0, description=with_key("url"))
    warn_ahead: Duration = Field(
        6 * 3600.0, description="The `feed` alarm comes this long before the data ends."
    )

    @model_validator(mode="before")
    @classmethod
    def _address_as_file(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("file")).startswith(("http://", "https://")):
            return {"url" if key == "file" else key: value for key, value in data.items()}
        return data


class Weather(Feed, Renewed):
    outdoor_c: Annotated[float, degrees(-60, 60, is_difference=False)] | None = Field(
        None, description="A constant outdoor temperature."
    )
    node: Name | None = Field(None, description="The station, in a file that has several.")
    unit: Literal["C", "F"] | None = Field(None, description="Of temperatures that do not say.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(part is not None for part in (self.outdoor_c, self.file, self.url, self.link)) != 1:
            raise ValueError("give exactly one of outdoor_c, file, url, or link with topic")
        return self


class PricesSection(Renewed, OnLink):
    file: str | None = Field(None, description="A file to read.")
    column: Name | None = Field(None, description="Which of its columns to use.")
    node: Name | None = Field(None, description="The price zone, in a file that has several.")
    unit: Annotated[str, AfterValidator(check_unit)] | None = Field(
        None, description='Such as `"$/MWh"` or `"c/kWh"`.'
    )
    timezone: Zone | None = Field(
        None, description="For its times that name no zone. By default the site's."
    )
    day_first: bool | None = Field(None, description="Whether 01/02 is the first of February.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(part is not None for part in (self.file, self.url, self.link)) != 1:
            raise ValueError("give either file or url, or link with entity")
        return self
