"""The table `[limits]`: what residents agreed to, and what protects their equipment."""

from typing import Self

from pydantic import Field, model_validator

from controller.config.keys.degrees import (
    Band,
    Gap,
    Offset,
    RoomTemperature,
    shown_difference,
    shown_temperature,
    unit_typed,
)
from controller.config.keys.quiet_hours import QuietHours
from controller.config.keys.values import Count, Share, with_key
from device_drivers.schema import Duration, Table

_SAME_C = 1e-9


def check_ceilings(never_below: float | None, never_above: float | None) -> None:
    if never_below is not None and never_above is not None and never_below >= never_above - _SAME_C:
        below, above = (shown_temperature(c, unit_typed(c)) for c in (never_below, never_above))
        raise ValueError(
            f"never_below ({below}) must be under never_above ({above}), or no set-point is left"
        )


def check_precool(max_precool: float | None, max_offset: float | None) -> None:
    if max_precool is not None and max_offset is not None and max_precool > max_offset + _SAME_C:
        unit = unit_typed(max_precool)
        raise ValueError(
            f"max_precool ({shown_difference(max_precool, unit)}) is above max_offset "
            f"({shown_difference(max_offset, unit)}), which limits a shift either way. Raise "
            "max_offset, or lower max_precool"
        )


class Limits(Table):
    comfort_band: Band = Field(
        1.0, description="How far a room may be from its resident's set-point, either way."
    )
    max_offset: Offset = Field(
        1.5, description="How far a set-point may be moved from the resident's."
    )
    max_precool: Offset | None = Field(
        None, description="A lower limit for pre-cooling or pre-heating. By default `max_offset`."
    )
    never_above: RoomTemperature | None = Field(
        None, description='No set-point is moved past these, such as `"80F"`.'
    )
    never_below: RoomTemperature | None = Field(None, description=with_key("never_above"))
    max_humidity: Share | None = Field(None, description="A home that reports more is not shed.")
    quiet_hours: QuietHours | None = Field(
        None,
        description='No set-point stays moved between these times, such as `["22:00", "07:00"]`.',
    )
    events_per_week: Count | None = Field(
        None, description="The most events for one home in any 7, and any 30, days."
    )
    events_per_month: Count | None = Field(None, description=with_key("events_per_week"))
    min_on: Duration = Field(180.0, description="The compressor's minimum run and rest times.")
    min_off: Duration = Field(300.0, description=with_key("min_on"))
    writes_per_hour: Count = Field(
        20, description="The write budget. A profile's `writes_per_year` lowers the daily default."
    )
    writes_per_day: Count = Field(100, description=with_key("writes_per_hour"))
    override_hold: Duration = Field(
        7200.0, description="How long a device is left alone after its resident changes it."
    )
    backup_gap: Gap = Field(
        1.6,
        description=(
            "When heating, the set-point stays this close to the room, so that backup heat stays "
            "off. Give less than the thermostat's own gap, or 20 without backup heat."
        ),
    )

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        check_ceilings(self.never_below, self.never_above)
        check_precool(self.max_precool, self.max_offset)
        return self
