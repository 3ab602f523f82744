"""The tables `[[events]]` and `[schedule]`: what the fleet is asked for, and when."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.config.keys.degrees import Shift
from controller.config.keys.values import Moment, Name, Period, Share, Shed, with_key
from device_drivers.schema import Duration, Table


class ScheduleSection(Table):
    horizon: Annotated[Duration, Field(ge=3600, le=2 * 86400)] = Field(
        86400.0, description="How far ahead prices and the peak are planned."
    )
    peak_kw: float | None = Field(
        None, gt=0, description="Keep the meter's quarter-hour means under this."
    )
    precool: Annotated[Duration, Field(le=6 * 3600)] = Field(
        3600.0, description="The time before and after an event. No shift outlasts the recovery."
    )
    recovery: Annotated[Duration, Field(le=6 * 3600)] = Field(
        3600.0, description=with_key("precool")
    )
    rebound: Share = Field(
        0.1,
        description=(
            "How far power may exceed the baseline while recovering, if that recovers the rooms "
            "in time."
        ),
    )


class EventRequest(Table):
    """What an event asks for: so many kW, the most that can be held flat, or a fixed offset."""

    shed_kw: Shed | None = Field(None, description='How far below the baseline, or `"most"`.')
    offset: Shift | None = Field(
        None, description='In place of `shed_kw`: move every set-point by this, such as `"4F"`.'
    )
    group: Name | None = Field(None, description="Only the homes of this transformer or feeder.")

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
    start: Moment = Field(description='Such as `"2026-07-15T16:00"` and `"3h"`.')
    duration: Period = Field(description=with_key("start"))
