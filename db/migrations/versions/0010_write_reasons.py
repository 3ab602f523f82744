"""Why each write was made, and indexes that find one home's writes."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("commands", sa.Column("reason", sa.Text(), nullable=False, server_default=""))
    op.create_index("ix_commands_device", "commands", ["run_id", "device", "time_ms"])
    op.create_index("ix_command_outcomes_command", "command_outcomes", ["run_id", "command"])
