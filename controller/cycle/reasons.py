"""Why a thermostat is shifted, or put back. The log keeps this with each write."""

from enum import StrEnum

import numpy as np

from controller.config.keys.schema import Config
from controller.cycle.decide.supervisor import State
from controller.cycle.status import Status


class Reason(StrEnum):
    EVENT = "event"
    PRE_COOLING = "pre-cooling"
    RECOVERY = "recovery"
    """Homes return a few at a time, so that they do not all start at once."""
    SIGNAL = "signal"
    SCHEDULE = "schedule"
    """Prices, or a peak limit."""
    GROUP_LIMIT = "group-limit"
    EXPERIMENT = "experiment"

    OPTED_OUT = "opted-out"
    HANDED_BACK = "handed-back"
    STOPPED = "stopped"
    RESTING = "resting"
    """Quiet hours, or the end of the home's turn."""
    PROTECTION = "protection"
    """The guard ended the shift: for the room, the compressor, or a change at the thermostat."""
    NOT_NEEDED = "not-needed"


def fleet_reason(status: Status, config: Config) -> Reason | None:
    """What the fleet is being steered for. None while it is left alone."""
    state, target, schedule = status.decision.state, status.target, status.controls.schedule
    if state is State.HANDING_BACK:
        return Reason.RECOVERY
    if state is not State.TRACKING:
        return None
    if status.controls.orders:
        return Reason.EXPERIMENT
    if target.event:
        return Reason.EVENT
    if target.next_event and target.next_event.starts_in_s <= config.schedule.precool:
        return Reason.PRE_COOLING
    if config.reference:
        return Reason.SIGNAL
    if schedule and schedule.recovery_share(status.time_s) is not None:
        return Reason.RECOVERY
    return Reason.SCHEDULE


def shift_reason(status: Status, config: Config, row: int) -> Reason | None:
    return Reason.GROUP_LIMIT if status.held[row] else fleet_reason(status, config)


def write_reasons(status: Status, config: Config) -> list[str]:
    """One for each of this cycle's commands."""
    commands, controls, fleet = status.writes.commands, status.controls, status.fleet
    rows = commands.rows
    is_shift = commands.lease_s > 0
    first_that_applies = {
        Reason.GROUP_LIMIT: is_shift & status.held[rows],
        fleet_reason(status, config) or "": is_shift,
        Reason.OPTED_OUT: controls.excluded[rows],
        Reason.STOPPED: np.full(rows.size, bool(controls.stop)),
        Reason.HANDED_BACK: np.full(rows.size, controls.paused),
        Reason.RESTING: fleet.terms.resting[rows],
        Reason.PROTECTION: fleet.leeway.must_restore[rows],
    }
    words = [str(reason) for reason in first_that_applies]
    chosen = np.select([*first_that_applies.values()], words, str(Reason.NOT_NEEDED))
    return [str(word) for word in chosen]
