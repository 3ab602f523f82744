"""Events of three kinds, and each home's part in each event."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column(
        "events", sa.Column("most", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("events", sa.Column("offset_c", sa.Double()))
    op.create_table(
        "turns",
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("start_ms", sa.BigInteger(), primary_key=True),
        sa.Column("device", sa.Integer(), primary_key=True),
        sa.Column("end_ms", sa.BigInteger(), nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("seed", sa.BigInteger()),
        sa.Column("stratum", sa.Integer()),
        sa.Column("took_part", sa.Boolean(), nullable=False),
        sa.Column("overrode", sa.Boolean(), nullable=False),
        sa.Column("degree_hours", sa.Double(), nullable=False),
    )
