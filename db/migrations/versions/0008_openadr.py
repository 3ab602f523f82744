"""OpenADR: events that name a power to stay at, who cancelled one, and what a server has said."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("events", sa.Column("down_to_kw", sa.Double()))
    op.add_column("events", sa.Column("cancelled_by", sa.Text()))
    op.create_table(
        "openadr_states",
        sa.Column("site", sa.Text(), primary_key=True),
        sa.Column("state", sa.JSON(), nullable=False),
    )
