"""The tables. docs/reference/database.md describes them; every change here needs a migration.

Times are UTC milliseconds since 1970 on the run's own clock. `device` is a row number within
a run. Unknown is NULL.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    false,
)

metadata = MetaData()


def _run() -> Column[int]:
    return Column("run_id", Integer, ForeignKey("runs.id"), nullable=False)


def _log_table(name: str, *columns: Column[Any]) -> Table:
    time = Column("time_ms", BigInteger, nullable=False)
    index = Index(f"ix_{name}_run_time", "run_id", "time_ms")
    return Table(name, metadata, _run(), time, *columns, index)


def _numbers(*names: str) -> list[Column[Any]]:
    return [Column(name, Double) for name in names]


runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("site", Text, nullable=False),
    Column("command", Text, nullable=False),
    Column("version", Text, nullable=False),
    Column("config", JSON, nullable=False),
    Column("seed", BigInteger),
    Column("speed", Double),
    Column("period_s", Double, nullable=False),
    Column("started_ms", BigInteger, nullable=False),
    Column("scored_from_ms", BigInteger, nullable=False),
    Column("scored_to_ms", BigInteger),
    Column("ended_ms", BigInteger),
    Column("summary", JSON),
    Column("wall_ms", BigInteger),
)

devices = Table(
    "devices",
    metadata,
    Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
    Column("device", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("control_group", Boolean, nullable=False),
    *_numbers("rated_kw", "comfort_band_c"),
)

cycles = _log_table(
    "cycles",
    Column("state", Text, nullable=False),
    *_numbers("power_kw", "baseline_kw", "capacity_kw", "outdoor_c", "elapsed_ms"),
    *_numbers("coolest_c", "mean_c", "warmest_c"),
    *(Column(name, Integer, nullable=False) for name in ("known", "running", "shifted")),
    *(Column(name, Integer, nullable=False) for name in ("writes", "starts", "short_cycles")),
    Column("overrun", Boolean, nullable=False),
    *_numbers("target_kw", "control_group_kw"),
)

meter_readings = _log_table(
    "meter_readings",
    Column("meter", Text, nullable=False),
    *_numbers("power_kw", "energy_kwh"),
    Column("quality", SmallInteger, nullable=False),
)

device_states = _log_table(
    "device_states",
    Column("device", Integer, nullable=False),
    *_numbers("temperature_c", "setpoint_c", "occupant_c"),
    Column("running", Boolean),
    Column("quality", SmallInteger, nullable=False),
    *_numbers("power_kw", "humidity_percent"),
)

estimates = _log_table("estimates", *_numbers("on_share", "on_share_sd", "power_kw", "innovation"))

plans = _log_table(
    "plans",
    Column("strategy", Text, nullable=False),
    *_numbers("target_kw", "expected_kw", "planned_kw", "offset_c"),
    *(Column(name, Integer) for name in ("wished_on", "wished_off")),
)

commands = _log_table(
    "commands",
    Column("command", BigInteger, nullable=False),
    Column("device", Integer, nullable=False),
    *_numbers("setting", "lease_s"),
    Column("restores", Boolean, nullable=False),
    Column("reason", Text, nullable=False, server_default=""),
)
Index("ix_commands_device", commands.c.run_id, commands.c.device, commands.c.time_ms)

command_outcomes = _log_table(
    "command_outcomes",
    Column("command", BigInteger, nullable=False),
    Column("outcome", Text, nullable=False),
)
Index("ix_command_outcomes_command", command_outcomes.c.run_id, command_outcomes.c.command)

alarms = _log_table(
    "alarms",
    *(Column(name, Text, nullable=False) for name in ("kind", "subject", "message")),
    Column("active", Boolean, nullable=False),
)

capacities = _log_table(
    "capacities", *_numbers("shed_kw", "boost_kw", "stored_kwh", "room_kwh", "state_of_charge")
)

device_models = Table(
    "device_models",
    metadata,
    Column("site", Text, primary_key=True),
    Column("device", Text, primary_key=True),
    Column("simulated", Boolean, primary_key=True),
    Column("fitted_ms", BigInteger, nullable=False),
    Column("model", JSON, nullable=False),
    *_numbers("rmse_c", "hysteresis_c", "power_kw", "latency_s"),
)

events = Table(
    "events",
    metadata,
    Column("site", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("source", Text, nullable=False),
    Column("start_ms", BigInteger, nullable=False),
    Column("end_ms", BigInteger, nullable=False),
    Column("shed_kw", Double, nullable=False),
    Column("cancelled_ms", BigInteger),
    Column("share", Double),
    Column("most", Boolean, nullable=False, server_default=false()),
    Column("offset_c", Double),
    Column("group_name", Text),
    Column("down_to_kw", Double),
    Column("cancelled_by", Text),
)

openadr_states = Table(
    "openadr_states",
    metadata,
    Column("site", Text, primary_key=True),
    Column("state", JSON, nullable=False),
)

grid_limits = Table(
    "grid_limits",
    metadata,
    Column("site", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("group_name", Text),
    Column("start_ms", BigInteger, nullable=False),
    Column("end_ms", BigInteger, nullable=False),
    Column("limit_kw", Double, nullable=False),
)

group_loads = _log_table(
    "group_loads",
    Column("group_name", Text, nullable=False),
    *_numbers("span_s", "load_kw", "fleet_kw", "baseline_kw", "limit_kw", "quarter_hour_kw"),
    Column("shifted", Boolean, nullable=False),
)

turns = Table(
    "turns",
    metadata,
    Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
    Column("start_ms", BigInteger, primary_key=True),
    Column("device", Integer, primary_key=True),
    Column("end_ms", BigInteger, nullable=False),
    Column("event", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("seed", BigInteger),
    Column("stratum", Integer),
    Column("took_part", Boolean, nullable=False),
    Column("overrode", Boolean, nullable=False),
    Column("degree_hours", Double, nullable=False),
)

switches = Table(
    "switches",
    metadata,
    Column("site", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("active", Boolean, nullable=False),
)

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("site", Text, primary_key=True),
    Column("facts", JSON, nullable=False),
    Column("arrays", LargeBinary, nullable=False),
)

residents = Table(
    "residents",
    metadata,
    Column("site", Text, primary_key=True),
    Column("device", Text, primary_key=True),
    Column("token_sha256", Text),
    Column("skips_until_ms", BigInteger),
)

homes = Table(
    "homes",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("site", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("thermostat", JSON, nullable=False),
    Column("lot", Text, nullable=False),
    Column("households", Integer, nullable=False),
    Column("former_names", JSON, nullable=False),
    Index("ix_homes_site_name", "site", "name", unique=True),
)

device_hours = _log_table(
    "device_hours",
    Column("device", Integer, nullable=False),
    *_numbers("least_c", "mean_c", "most_c", "occupant_c"),
    Column("samples", Integer, nullable=False),
)

device_tallies = _log_table(
    "device_tallies",
    Column("device", Integer, nullable=False),
    *_numbers("span_s", "heard_s", "shifted_s", "outside_s", "coolest_c", "mean_c", "warmest_c"),
    *_numbers("energy_kwh", "baseline_kwh"),
    *(Column(name, Integer, nullable=False) for name in ("writes", "starts")),
)

experiments = Table(
    "experiments",
    metadata,
    Column("run", Integer, ForeignKey("runs.id"), primary_key=True),
    Column("first_run", Integer, nullable=False),
    Column("record", JSON, nullable=False),
)

trial_marks = _log_table(
    "trial_marks",
    Column("number", Integer, nullable=False),
    Column("mark", Text, nullable=False),
)

bench_cycles = _log_table(
    "bench_cycles",
    *_numbers("asked_c", "offset_c", "real_kw", "real_baseline_kw", "meter_kw", "meter_age_s"),
)

unit_readings = _log_table(
    "unit_readings",
    Column("device", Integer, nullable=False),
    *_numbers("power_kw", "power_age_s", "temperature_c", "occupant_c", "humidity_percent"),
    *_numbers("setting"),
    Column("running", Boolean),
    Column("hindrance", Text, nullable=False),
)

journal = Table(
    "journal",
    metadata,
    Column("site", Text, primary_key=True),
    Column("device", Text, primary_key=True),
    Column("target", Text, primary_key=True),
    Column("link", Text, nullable=False),
    Column("address", Text, nullable=False),
    Column("occupant_setting", Double, nullable=False),
    Column("written", JSON, nullable=False),
    Column("hold_s", Double, nullable=False),
    Column("running", Boolean),
    Column("phase_s", Double, nullable=False),
    Column("speed", Double, nullable=False),
    Column("updated_ms", BigInteger, nullable=False),
    Column("state", JSON, nullable=False),
    Column("config", JSON, nullable=False),
)
