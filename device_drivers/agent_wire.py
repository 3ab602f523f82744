"""The service's side of the agent's wire format (docs/reference/agent.md)."""

import itertools
import json
import math
import time
from collections.abc import Iterator, Mapping

from device_drivers.agent import RATE_UNIT, VERSION
from device_drivers.types import Floats, PolicyUpdate

POLICY_REGISTER = 100
MOST_GROUPS = 8
"""With more tables than this, each agent is sent its own."""

_ENROL_EVERY_S = 120.0
_SEQ = itertools.count(int(time.time() * 1000))


def next_seq() -> int:
    return next(_SEQ)


def policy_registers(update: PolicyUpdate, row: int, seq: int) -> list[int]:
    """A device that is left out gets a lease of 0."""
    label = int(update.labels[row])
    rates = update.rates[max(label, 0)]
    locks = [min(math.ceil(lock_s[row]), 3600) for lock_s in (update.min_on_s, update.min_off_s)]
    lease_s = round(update.lease_s) if label >= 0 else 0
    head = [VERSION, seq >> 16 & 0xFFFF, seq & 0xFFFF, lease_s]
    return [*head, *locks, rates.shape[1], *(min(round(r / RATE_UNIT), 0xFFFF) for r in rates.flat)]


def _table(rates: Floats) -> dict[str, list[float]]:
    on, off = (
        [float(f"{rate:.4g}") for rate in row_rates] for row_rates in rates.clip(0, 100).tolist()
    )
    return {"on": on, "off": off}


class AgentChannel:
    """Turns policy updates into MQTT messages for `agents`: each row's base topic and name.

    An agent follows broadcasts only once it has been enrolled in a group, and that is repeated now
    and then, as a restart makes it forget.
    """

    def __init__(self, agents: Mapping[int, tuple[str, str]]) -> None:
        self._agents = agents
        self._enrolled: dict[int, tuple[int, float]] = {}
        self._steered: set[tuple[str, int]] = set()

    def messages(self, update: PolicyUpdate, now_s: float) -> Iterator[tuple[str, str]]:
        direct, steered = len(update.rates) > MOST_GROUPS, set()
        for row, (base, name) in self._agents.items():
            label = int(update.labels[row])
            group = -1 if direct else label
            if group >= 0:
                steered.add((base, group))
            told, due_s = self._enrolled.get(row, (None, now_s))
            if direct or group != told or now_s >= due_s:
                self._enrolled[row] = group, now_s + _ENROL_EVERY_S * (1 + row % 16 / 16)
                body: dict[str, object] = {"group": None if group < 0 else group}
                body["min_on_s"] = min(float(update.min_on_s[row]), 3600)
                body["min_off_s"] = min(float(update.min_off_s[row]), 3600)
                if direct and label >= 0:
                    body |= _table(update.rates[label])
                yield f"{base}/{name}/set", _message(update, body)
        # A quiet agent needs no enrolment, so only a group with a listed member may be steered.
        ended, self._steered = self._steered - steered, steered
        for base, group in sorted(steered):
            yield f"{base}/policy", _message(update, {"group": group} | _table(update.rates[group]))
        for base, group in sorted(ended):
            body = {"group": group, "lease_s": 0, "on": [0], "off": [0]}
            yield f"{base}/policy", _message(update, body)


def _message(update: PolicyUpdate, body: Mapping[str, object]) -> str:
    head = {"v": VERSION, "seq": next_seq(), "lease_s": update.lease_s}
    return json.dumps(head | dict(body), separators=(",", ":"))
