"""The tables `[site]`, `[control]` and `[log]`: what the site is, and how it is run."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.keys.values import Name, Period, Share, Zone
from controller.config.strategies import check_strategy, is_built_in
from device_drivers.schema import Duration, Table


def _strategy(name: str) -> str:
    return name.lower() if is_built_in(name.lower()) else check_strategy(name)


class SiteSection(Table):
    name: Name = Field(
        "pilot",
        description="Identifies the site in its database. Run `release` before you change it.",
    )
    timezone: Zone = Field("UTC", description="For reports, and for times that name no zone.")
    database: str = Field(
        "sqlite:///pilot.db",
        description="Or `postgresql://user@host/name`, with the password in `$PGPASSWORD`.",
    )
    devices_file: str | None = Field(
        None, description="A spreadsheet of devices, in addition to `[[devices]]`."
    )
    ratings_file: str | None = Field(
        None, description="Ratings that `settle` measured. They replace the devices' `rated_kw`."
    )
    unit: Literal["C", "F"] = Field(
        "C", description="How temperatures are shown. It does not change how this file is read."
    )


class Control(Table):
    mode: Literal["observe", "active"] = Field(
        "observe",
        description="Real devices are written to only when active. Simulated ones always are.",
    )
    strategy: Annotated[str, AfterValidator(_strategy)] = Field(
        "priority-stack",
        description='A built-in strategy, your own as `"mine.py:Mine"`, or `"none"`.',
    )
    period: Annotated[Duration, Field(ge=0.05, le=300)] = Field(
        2.0, description="How often the service reads, decides and writes."
    )
    warmup: Duration = Field(
        0.0,
        description=(
            "Observe this long before controlling. 20 minutes covers one thermostat cycle."
        ),
    )
    handback: Duration = Field(
        1800.0, description="The longest that a stop may spend on avoiding a rebound peak."
    )
    control_group: Annotated[Share, Field(lt=1)] | None = Field(
        None, description='Homes drawn by lot and left alone for comparison, such as `"10%"`.'
    )
    redraw_control_group: bool = Field(False, description="Draw that group anew for each event.")
    control_group_seed: int | None = Field(
        None, ge=0, lt=2**53, description="The seed of that draw."
    )
    standby: bool = Field(
        False, description="If another service controls this site, wait to take over from it."
    )

    @model_validator(mode="after")
    def _has_a_group_to_draw(self) -> Self:
        if self.control_group is None and (
            self.redraw_control_group or self.control_group_seed is not None
        ):
            key = "redraw_control_group" if self.redraw_control_group else "control_group_seed"
            raise ValueError(f'{key} needs a group to draw; add control_group = "10%"')
        return self


class Log(Table):
    keep_detail: Annotated[Duration, Field(ge=86400)] = Field(
        30 * 86400.0,
        description=(
            "After this, device states become hourly means, and readings, estimates, plans and "
            "commands are deleted."
        ),
    )
    keep: Annotated[Duration, Field(ge=86400)] = Field(
        400 * 86400.0,
        description=(
            "After this, the rest of the log is deleted. The journal, fits, events, dry runs and "
            "experiments stay."
        ),
    )
    device_interval: Period = Field(
        60.0, description="How often each device is logged, besides at each change."
    )
