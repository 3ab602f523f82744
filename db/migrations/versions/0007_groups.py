"""Groups: events that are aimed at one, limits from the grid, and each one's power."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("events", sa.Column("group_name", sa.Text()))
    op.create_table(
        "grid_limits",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("group_name", sa.Text()),
        sa.Column("start_ms", sa.BigInteger(), nullable=False),
        sa.Column("end_ms", sa.BigInteger(), nullable=False),
        sa.Column("limit_kw", sa.Double(), nullable=False),
    )
    op.create_table(
        "group_loads",
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("runs.id"), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("group_name", sa.Text(), nullable=False),
        sa.Column("span_s", sa.Double()),
        sa.Column("load_kw", sa.Double()),
        sa.Column("fleet_kw", sa.Double()),
        sa.Column("baseline_kw", sa.Double()),
        sa.Column("limit_kw", sa.Double()),
        sa.Column("quarter_hour_kw", sa.Double()),
        sa.Column("shifted", sa.Boolean(), nullable=False),
    )
    op.create_index("ix_group_loads_run_time", "group_loads", ["run_id", "time_ms"])
