"""The log and the journal."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "device_models",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("fitted_ms", sa.BigInteger(), nullable=False),
        sa.Column("model", sa.JSON(), nullable=False),
        sa.Column("rmse_c", sa.Double(), nullable=True),
        sa.Column("hysteresis_c", sa.Double(), nullable=True),
        sa.Column("power_kw", sa.Double(), nullable=True),
        sa.Column("latency_s", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("site", "device", "simulated"),
    )
    op.create_table(
        "events",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("start_ms", sa.BigInteger(), nullable=False),
        sa.Column("end_ms", sa.BigInteger(), nullable=False),
        sa.Column("shed_kw", sa.Double(), nullable=False),
        sa.Column("cancelled_ms", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("site", "id"),
    )
    op.create_table(
        "journal",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("device", sa.Text(), nullable=False),
        sa.Column("link", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("occupant_setting", sa.Double(), nullable=False),
        sa.Column("written", sa.JSON(), nullable=False),
        sa.Column("hold_s", sa.Double(), nullable=False),
        sa.Column("running", sa.Boolean(), nullable=True),
        sa.Column("phase_s", sa.Double(), nullable=False),
        sa.Column("speed", sa.Double(), nullable=False),
        sa.Column("updated_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("site", "device"),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("command", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("config", sa.JSON(), nullable=False),
        sa.Column("seed", sa.BigInteger(), nullable=True),
        sa.Column("speed", sa.Double(), nullable=True),
        sa.Column("period_s", sa.Double(), nullable=False),
        sa.Column("started_ms", sa.BigInteger(), nullable=False),
        sa.Column("scored_from_ms", sa.BigInteger(), nullable=False),
        sa.Column("scored_to_ms", sa.BigInteger(), nullable=True),
        sa.Column("ended_ms", sa.BigInteger(), nullable=True),
        sa.Column("summary", sa.JSON(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "switches",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("site", "kind", "subject"),
    )
    op.create_table(
        "alarms",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_alarms_run_time", "alarms", ["run_id", "time_ms"], unique=False)
    op.create_table(
        "capacities",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("shed_kw", sa.Double(), nullable=True),
        sa.Column("boost_kw", sa.Double(), nullable=True),
        sa.Column("stored_kwh", sa.Double(), nullable=True),
        sa.Column("room_kwh", sa.Double(), nullable=True),
        sa.Column("state_of_charge", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_capacities_run_time", "capacities", ["run_id", "time_ms"], unique=False)
    op.create_table(
        "command_outcomes",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("command", sa.BigInteger(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index(
        "ix_command_outcomes_run_time", "command_outcomes", ["run_id", "time_ms"], unique=False
    )
    op.create_table(
        "commands",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("command", sa.BigInteger(), nullable=False),
        sa.Column("device", sa.Integer(), nullable=False),
        sa.Column("setting", sa.Double(), nullable=True),
        sa.Column("lease_s", sa.Double(), nullable=True),
        sa.Column("restores", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_commands_run_time", "commands", ["run_id", "time_ms"], unique=False)
    op.create_table(
        "cycles",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=True),
        sa.Column("baseline_kw", sa.Double(), nullable=True),
        sa.Column("capacity_kw", sa.Double(), nullable=True),
        sa.Column("outdoor_c", sa.Double(), nullable=True),
        sa.Column("elapsed_ms", sa.Double(), nullable=True),
        sa.Column("coolest_c", sa.Double(), nullable=True),
        sa.Column("mean_c", sa.Double(), nullable=True),
        sa.Column("warmest_c", sa.Double(), nullable=True),
        sa.Column("known", sa.Integer(), nullable=False),
        sa.Column("running", sa.Integer(), nullable=False),
        sa.Column("shifted", sa.Integer(), nullable=False),
        sa.Column("writes", sa.Integer(), nullable=False),
        sa.Column("starts", sa.Integer(), nullable=False),
        sa.Column("short_cycles", sa.Integer(), nullable=False),
        sa.Column("overrun", sa.Boolean(), nullable=False),
        sa.Column("target_kw", sa.Double(), nullable=True),
        sa.Column("control_group_kw", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_cycles_run_time", "cycles", ["run_id", "time_ms"], unique=False)
    op.create_table(
        "device_hours",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("device", sa.Integer(), nullable=False),
        sa.Column("least_c", sa.Double(), nullable=True),
        sa.Column("mean_c", sa.Double(), nullable=True),
        sa.Column("most_c", sa.Double(), nullable=True),
        sa.Column("occupant_c", sa.Double(), nullable=True),
        sa.Column("samples", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_device_hours_run_time", "device_hours", ["run_id", "time_ms"], unique=False)
    op.create_table(
        "device_states",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("device", sa.Integer(), nullable=False),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("setpoint_c", sa.Double(), nullable=True),
        sa.Column("occupant_c", sa.Double(), nullable=True),
        sa.Column("running", sa.Boolean(), nullable=True),
        sa.Column("quality", sa.SmallInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index(
        "ix_device_states_run_time", "device_states", ["run_id", "time_ms"], unique=False
    )
    op.create_table(
        "devices",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("device", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("control_group", sa.Boolean(), nullable=False),
        sa.Column("rated_kw", sa.Double(), nullable=True),
        sa.Column("comfort_band_c", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
        sa.PrimaryKeyConstraint("run_id", "device"),
    )
    op.create_table(
        "estimates",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("on_share", sa.Double(), nullable=True),
        sa.Column("on_share_sd", sa.Double(), nullable=True),
        sa.Column("power_kw", sa.Double(), nullable=True),
        sa.Column("innovation", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_estimates_run_time", "estimates", ["run_id", "time_ms"], unique=False)
    op.create_table(
        "meter_readings",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("meter", sa.Text(), nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=True),
        sa.Column("energy_kwh", sa.Double(), nullable=True),
        sa.Column("quality", sa.SmallInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index(
        "ix_meter_readings_run_time", "meter_readings", ["run_id", "time_ms"], unique=False
    )
    op.create_table(
        "plans",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("strategy", sa.Text(), nullable=False),
        sa.Column("target_kw", sa.Double(), nullable=True),
        sa.Column("expected_kw", sa.Double(), nullable=True),
        sa.Column("planned_kw", sa.Double(), nullable=True),
        sa.Column("offset_c", sa.Double(), nullable=True),
        sa.Column("wished_on", sa.Integer(), nullable=True),
        sa.Column("wished_off", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
    )
    op.create_index("ix_plans_run_time", "plans", ["run_id", "time_ms"], unique=False)
