"""The tables `[model]` and `[policy]`: settings of the estimator and of the strategies."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.config.keys.degrees import Offset, Shift, degrees
from controller.config.keys.values import Period, with_key
from device_drivers.schema import Duration, Table


class Model(Table):
    """What the estimator assumes. Stating a house replaces the priors and the refits."""

    resistance_c_per_kw: float | None = Field(
        None,
        gt=0,
        description=(
            "Together, one first-order house for the whole fleet, in place of learned ones."
        ),
    )
    capacity_kwh_per_c: float | None = Field(
        None, gt=0, description=with_key("resistance_c_per_kw")
    )
    thermal_kw: float | None = Field(None, gt=0, description=with_key("resistance_c_per_kw"))
    gain_kw: float = Field(0.0, description="That house's heat from people and sun.")
    noise_c: Annotated[float, degrees(0, math.inf, above_least=True)] = Field(
        0.008, description="The standard deviation of a room's noise over one second."
    )
    clusters: int = Field(
        1, ge=1, le=8, description="Groups of like houses, each with its own Markov chain."
    )
    report_share: float = Field(
        1.0,
        ge=0,
        le=1,
        description="The share of devices whose reports the meter's filter may use.",
    )
    other_load_kw: float | None = Field(
        None, ge=0, description="The rough size of other loads on the meter; 0 if there are none."
    )
    band_bins: int | None = Field(
        None,
        ge=1,
        le=100,
        description=(
            "The chain's bins from the set-point to a switching point, and to the grid's end."
        ),
    )
    half_bins: int | None = Field(None, ge=2, le=500, description=with_key("band_bins"))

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
    horizon: Annotated[Duration, Field(ge=120, le=86400)] = Field(
        1800.0, description="How far `convex-policy` plans, and how often."
    )
    replan: Period = Field(60.0, description=with_key("horizon"))
    lease: Period = Field(
        300.0,
        description="How long an overdue plan stays in force before the fleet is handed back.",
    )
    deadline: Period = Field(10.0, description="For one solve.")
    solver: Literal["dual", "cvxpy"] = Field("dual", description="cvxpy is the slow reference.")
    monotone: bool = Field(
        False, description="With cvxpy: make a switch likelier near the switching point."
    )
    feedback: bool = Field(True, description="False runs a randomized policy in open loop.")
    max_move_bins: int = Field(
        4,
        ge=1,
        le=20,
        description=(
            "The largest move of `smpc`, and how many steps of about 10 s it looks ahead on a "
            "schedule."
        ),
    )
    smpc_steps: int = Field(30, ge=1, le=120, description=with_key("max_move_bins"))
    max_rate: float = Field(
        0.05, gt=0, le=1, description="The highest rate of `switching-rate`, per second."
    )
    setback: Shift | None = Field(
        None,
        description=(
            "How far the strategy `setback` moves set-points during an event, and before it. By "
            "default `max_offset`, and half of that."
        ),
    )
    precool_by: Offset | None = Field(None, description=with_key("setback"))

    @model_validator(mode="after")
    def _monotone_needs_cvxpy(self) -> Self:
        if self.monotone and self.solver != "cvxpy":
            raise ValueError('monotone needs solver = "cvxpy"')
        return self
