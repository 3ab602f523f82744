"""Carry out commands on entities, without overwriting what Home Assistant has not yet seen."""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from hass_client import HomeAssistantClient
from hass_client.exceptions import FailedCommand

from device_drivers.board import Board
from device_drivers.hass.clouds import Account, Allowance
from device_drivers.hass.entities import Call, Entity
from device_drivers.hass.presets import timed_hold_among
from device_drivers.hass.session import ANSWER_S, ask
from device_drivers.hass.thermostat import SAME_C
from device_drivers.link import Notice, Notify
from device_drivers.types import Command, Setting

_log = logging.getLogger(__name__)

_CALL_S = 60.0


class Writer:
    """Sends commands as service calls. A call that succeeds may still have done nothing, so only
    the state that follows confirms a write."""

    def __init__(self, link: str, board: Board, notify: Notify, speed: float) -> None:
        self._link, self._board, self._notify, self._speed = link, board, notify, speed
        self._allowance = Allowance()
        self._refreshing = defaultdict[str, asyncio.Lock](asyncio.Lock)

    async def write(self, client: HomeAssistantClient, entity: Entity, command: Command) -> None:
        if not (entity.state and self._board.allows(command)):
            return
        if not self._allowance.allows_write(*self._caller(entity), restores=not command.lease_s):
            self._board.note_dropped(command)
            self._refuse_for_rate(entity)
            return
        try:
            if entity.is_polled and not await self._is_unchanged(client, entity, command):
                return
            if entity.is_climate and not isinstance(command.value, Setting):
                await self._write_setpoint(client, entity, command, command.value)
            else:
                await self._send(client, entity, command)
        except FailedCommand as error:
            self._refuse(entity, f"Home Assistant says: {str(error)[:200]}")
        except Exception:  # The link's own probe reports a lost connection.
            _log.debug("A call for %s failed", entity.id, exc_info=True)

    def post_quotas(self, entities: Iterable[Entity]) -> None:
        rows = defaultdict[str, list[int]](list)
        for entity in entities:
            rows[entity.integration].append(entity.reporter.endpoint.row)
        for integration, sharing in rows.items():
            account = Account(self._link, integration)
            if quota := self._allowance.quota(account, sharing, self._board.now()):
                self._board.post_quota(quota)

    async def read_back(self, client: HomeAssistantClient, entity: Entity) -> None:
        """Have the device itself say what it made of the last write."""
        try:
            if await self._refresh(client, entity):
                entity.may_echo = False
                entity.confirm()
        except Exception:  # As above.
            _log.debug("A refresh of %s failed", entity.id, exc_info=True)

    async def _is_unchanged(
        self, client: HomeAssistantClient, entity: Entity, command: Command
    ) -> bool:
        """Read the device again, as its occupant may have set it since the last poll.

        A put-back goes ahead even if that cannot be done, and a shift does not.
        """
        before, is_shift = entity.climate.settings, command.lease_s > 0
        # The ledger must hear that the write was dropped before it sees why. Otherwise it could
        # take the occupant's 76 °F for what the device had made of our 77.
        with entity.unposted():
            refreshed = await self._refresh(client, entity)
            if not entity.state or entity.climate.settings != before:
                self._board.note_dropped(command)
                return False
        if is_shift and not refreshed:
            self._board.note_dropped(command)
            self._refuse(entity, "it could not be read first: no answer, or its cloud's rate limit")
            return False
        return True

    async def _refresh(self, client: HomeAssistantClient, entity: Entity) -> bool:
        integration = entity.integration
        if entity.cloud.counts_refreshes and not self._may_call(entity, restores=False):
            return False
        # One request may serve a whole account. While it is under way, Home Assistant would
        # answer a second refresh at once, from its cache.
        lock = self._refreshing[integration if entity.cloud.updates_s else entity.id]
        kind, fields = entity.service("homeassistant.update_entity")
        try:
            async with asyncio.timeout(ANSWER_S), lock:
                with contextlib.suppress(FailedCommand):
                    await client.send_command(kind, **fields)
                await _states_are_in(client)
        except TimeoutError:
            return False
        return True

    async def _write_setpoint(
        self, client: HomeAssistantClient, entity: Entity, command: Command, wanted_c: float
    ) -> None:
        thermostat, before = entity.thermostat, entity.climate
        from_schedule = command.lease_s > 0 and before.standing == "schedule"
        if command.lease_s > 0:
            thermostat.note_shift(wanted_c)
        if from_schedule:
            entity.note_programme()
        timed_hold = timed_hold_among(before.presets) if from_schedule else None
        may_round_up = thermostat.own_unit != thermostat.unit and not thermostat.rounds_up
        if not (timed_hold or may_round_up):
            await self._send(client, entity, command)
            return
        # A second call may follow. What the entity shows between the two is nobody's choice.
        with entity.unposted():
            before_c = thermostat.setpoint_c
            if not await self._send(client, entity, command):
                return
            await _states_are_in(client)
            shown_c = thermostat.setpoint_c
            if shown_c is None:
                return
            step_c = thermostat.step / (1.8 if thermostat.own_unit == "F" else 1.0)
            if may_round_up and abs(shown_c - step_c - wanted_c) < SAME_C:
                # An unchanged set-point may also be a cloud that is slow to show the write.
                thermostat.rounds_up = shown_c != before_c or not entity.cloud.updates_s
                if thermostat.rounds_up:
                    await self._send(client, entity, command)
            if timed_hold and entity.climate.standing == "hold":
                call = entity.service("climate.set_preset_mode", preset_mode=timed_hold)
                await self._call(client, entity, call, restores=True)
            await _states_are_in(client)

    async def _send(self, client: HomeAssistantClient, entity: Entity, command: Command) -> bool:
        lease_s = command.lease_s / self._speed
        call = entity.call_for(replace(command, lease_s=lease_s))
        if call is None:
            return False
        # A relay's call lasts as long as its lease.
        timeout_s = _CALL_S if entity.is_climate else _CALL_S + lease_s
        return await self._call(client, entity, call, not lease_s, timeout_s)

    async def _call(
        self,
        client: HomeAssistantClient,
        entity: Entity,
        call: Call,
        restores: bool,
        timeout_s: float = _CALL_S,
    ) -> bool:
        if not self._may_call(entity, restores):
            self._refuse_for_rate(entity)
            return False
        kind, fields = call
        entity.may_echo = entity.is_polled and not entity.cloud.reads_back
        async with asyncio.timeout(timeout_s):
            await client.send_command(kind, **fields)
        return True

    def _may_call(self, entity: Entity, restores: bool) -> bool:
        """If so, the call is counted."""
        if self._allowance.calls_left(*self._caller(entity), restores=restores) < 1:
            return False
        self._allowance.spend(*self._caller(entity))
        return True

    def _caller(self, entity: Entity) -> tuple[Account, int, float]:
        account = Account(self._link, entity.integration)
        return account, entity.reporter.endpoint.row, self._board.now()

    def _refuse_for_rate(self, entity: Entity) -> None:
        self._refuse(entity, f"it would pass the rate limit of {entity.integration}'s cloud")

    def _refuse(self, entity: Entity, problem: str) -> None:
        self._notify(Notice("write-refused", entity.reporter.endpoint.name, problem))


async def _states_are_in(client: HomeAssistantClient) -> None:
    """Wait for the state changes that a call has caused. Home Assistant sends them before its
    answer to any later request."""
    await ask(client, "get_config")
