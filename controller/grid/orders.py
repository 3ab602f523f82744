"""What a server asks for, in the terms that both versions of OpenADR are translated into."""

import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum

from controller.config.keys.interfaces import OpenAdr

OK, OUT_OF_SEQUENCE, NOT_SUPPORTED, NOT_OURS = 200, 450, 460, 462
LAST_TIME_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
"""No order begins later, and a limit or a price without an end lasts until then."""
SOURCE_PREFIX = "openadr:"
"""Before a server's id of an event, as the source of what is stored for it."""


class RefusedError(Exception):
    """Why an event is not followed, and the code that a 2.0b server is answered with."""

    def __init__(self, reason: str, code: int = OK) -> None:
        super().__init__(reason)
        self.code = code


class ServerError(Exception):
    """Why a server cannot be used just now. `status` is that of its answer, if it gave one."""

    def __init__(self, reason: str, status: int | None = None) -> None:
        super().__init__(reason)
        self.status = status


class Kind(StrEnum):
    """What an order's value is."""

    SHARE = "a share of the baseline to shed"
    SHED = "kW to shed"
    SETPOINT = "kW to come down to"
    LIMIT = "kW that no quarter hour may exceed"
    PRICE = "a price per MWh"


SHEDDING = (Kind.SHARE, Kind.SHED, Kind.SETPOINT)


@dataclass(frozen=True)
class Order:
    """For a group, or with None for the site. Times are UTC, and the end may be infinite."""

    kind: Kind
    start_s: float
    end_s: float
    value: float
    group: str | None = None
    currency: str = ""


def share_at(section: OpenAdr, level: float) -> float:
    if level not in (0, 1, 2, 3):
        raise RefusedError(f"{level:g} is no SIMPLE level", NOT_SUPPORTED)
    return [0.0, *section.level_shares][int(level)]


def shed_by(section: OpenAdr, change: float) -> float:
    """Servers differ on the sign of a relative dispatch, so only one sign is ever followed."""
    if change and (change > 0) != (section.shed_sign == "positive"):
        raise RefusedError(f"a change of {change:+g} asks for more power (see shed_sign)")
    return abs(change)


def drawn_share(lot: str) -> float:
    """Between 0 and 1. It is drawn by a hash, so it stays the same through restarts."""
    return int.from_bytes(hashlib.sha256(lot.encode()).digest()[:4]) / 2**32
