"""Experiments: their records, trials and readings; and each device's watts and humidity."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def _numbers(*names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Double()) for name in names]


def _create_log_table(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("runs.id"), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        *columns,
    )
    op.create_index(f"ix_{name}_run_time", name, ["run_id", "time_ms"])


def upgrade() -> None:
    for column in _numbers("power_kw", "humidity_percent"):
        op.add_column("device_states", column)
    op.create_table(
        "experiments",
        sa.Column("run", sa.Integer(), sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("first_run", sa.Integer(), nullable=False),
        sa.Column("record", sa.JSON(), nullable=False),
    )
    _create_log_table(
        "trial_marks",
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("mark", sa.Text(), nullable=False),
    )
    _create_log_table(
        "bench_cycles",
        *_numbers("asked_c", "offset_c", "real_kw", "real_baseline_kw", "meter_kw", "meter_age_s"),
    )
    _create_log_table(
        "unit_readings",
        sa.Column("device", sa.Integer(), nullable=False),
        *_numbers("power_kw", "power_age_s", "temperature_c", "occupant_c", "humidity_percent"),
        *_numbers("setting"),
        sa.Column("running", sa.Boolean()),
        sa.Column("hindrance", sa.Text(), nullable=False),
    )
