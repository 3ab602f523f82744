"""A link to one Home Assistant. All that it does is done on the shared loop."""

import asyncio
import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from hass_client import HomeAssistantClient

from device_drivers.board import Board
from device_drivers.endpoint import Endpoint
from device_drivers.hass.entities import Entity
from device_drivers.hass.session import ANSWER_S, TokenError, ask, integrations, iot_classes, talk
from device_drivers.hass.writer import Writer
from device_drivers.link import LinkError, Notice, Notify
from device_drivers.mqtt.connection import Credentials
from device_drivers.reporter import Reporter
from device_drivers.shared_loop import Tasks, call_shared, nap, run_shared
from device_drivers.types import Command, Commands, Ints, PolicyUpdate
from device_drivers.urls import LinkUrl

_PROBE_S, _LONGEST_RETRY_S, _TOKEN_RETRY_S = 5.0, 5.0, 600.0
_REPEAT_S, _SENSOR_LASTS_S = 30.0, 3 * 3600.0


class HassLink:
    """Home Assistant sends only changes. So that a steady value does not go stale, it is posted
    again for as long as Home Assistant answers."""

    def __init__(
        self,
        name: str,
        url: LinkUrl,
        endpoints: Sequence[Endpoint],
        board: Board,
        notify: Notify,
        credentials: Credentials,
        speed: float = 1.0,
    ) -> None:
        self.name = name
        self.reporters = [Reporter(endpoint, board) for endpoint in endpoints]
        self._entities = [Entity(reporter, notify) for reporter in self.reporters]
        self._by_row = {
            e.reporter.endpoint.row: e for e in self._entities if e.reporter.endpoint.writable
        }
        self._url, self._credentials = url, credentials
        self._board, self._notify = board, notify
        self._client: HomeAssistantClient | None = None
        self._tasks, self._writer, self._down = Tasks(), Writer(name, board, notify, speed), ""
        self._tried, self._renamed = asyncio.Event(), asyncio.Event()
        self._by_id: dict[str, list[Entity]] = {}

    def start(self) -> None:
        async def begin() -> None:
            self._tasks.add(self._serve())
            await self._tried.wait()

        run_shared(begin())
        if self._down:
            raise LinkError(f"link {self.name!r}: {self._down}.")

    def stop(self) -> None:
        run_shared(self._tasks.cancel())

    def tick(self, now_s: float) -> None:
        call_shared(functools.partial(self._repeat, set()))

    def ask(self, rows: Ints) -> None:
        """Repeat these devices' states. A real poll is asked for only after a write, as it counts
        against the cloud's rate limit."""
        call_shared(functools.partial(self._repeat, set(rows.tolist())))

    def send(self, commands: Commands) -> None:
        for command in commands.writes():
            if command.row in self._by_row:
                call_shared(functools.partial(self._begin_write, command))

    def broadcast(self, update: PolicyUpdate) -> None:
        """No agent is behind Home Assistant."""

    async def _serve(self) -> None:
        pause_s = 0.5
        while True:
            try:
                await talk(self._url, self._credentials, self._follow)
            except LinkError as error:
                pause_s = min(2 * pause_s, _LONGEST_RETRY_S) if self._down else 0.5
                self._go_down(str(error))
                await asyncio.sleep(_TOKEN_RETRY_S if isinstance(error, TokenError) else pause_s)

    async def _follow(self, client: HomeAssistantClient) -> NoReturn:
        """Subscribe to the entities, and again after a rename. The config is read every 5 s, to
        check that Home Assistant is alive and still uses the same unit."""
        unit = await self._unit(client)
        end: Callable[[], None] | None = None
        async with asyncio.timeout(ANSWER_S):
            await client.subscribe_events(self._hear_registry, "entity_registry_updated")
        while True:
            self._by_id, sources = {}, await integrations(client)
            classes = await iot_classes(client) if sources else {}
            if end:
                end()
            for entity in self._entities:
                entity.unit = "F" if unit == "°F" else "C"
                entity.source = sources.get(entity.id, entity.source)
                entity.iot_class = classes.get(entity.source, entity.iot_class)
                self._by_id.setdefault(entity.id, []).append(entity)
            async with asyncio.timeout(ANSWER_S):
                end = await client.subscribe_entities(self._hear, list(self._by_id))
            await self._unit(client)  # The first states come before this answer.
            self._come_up(client)
            while {entity.id for entity in self._entities} == self._by_id.keys():
                await nap(self._renamed, _PROBE_S)
                if await self._unit(client) != unit:
                    raise LinkError(f"{self._url} has changed its unit")

    async def _unit(self, client: HomeAssistantClient) -> str:
        return str((await ask(client, "get_config"))["unit_system"]["temperature"])

    def _come_up(self, client: HomeAssistantClient) -> None:
        self._client = client
        for entity in (entity for entity in self._entities if not entity.state):
            self._lose(entity)
        if self._down:
            self._down = ""
            self._notify(Notice("link", self.name, f"connected to {self._url} again", False))
        self._tried.set()

    def _go_down(self, cause: str) -> None:
        self._client, self._down = None, cause
        for entity in self._entities:
            entity.state = ""
            entity.reporter.lose(cause)
        self._notify(Notice("link", self.name, cause))
        self._tried.set()

    def _lose(self, entity: Entity) -> None:
        entity.state = ""
        entity.reporter.lose(f"Home Assistant has no {entity.id}; `discover` lists what it has")
        self._notify(Notice("silent", entity.reporter.endpoint.name, entity.reporter.problem))

    def _hear(self, event: Any) -> None:
        """Whole states, differences and removals."""
        now_s = self._board.now()
        changes = {name: {"+": state, "whole": True} for name, state in event.get("a", {}).items()}
        for name, change in (changes | event.get("c", {})).items():
            new, gone = change.get("+", {}), change.get("-", {}).get("a", ())
            for entity in self._by_id.get(name, ()):
                kept = {} if "whole" in change else entity.attributes
                entity.attributes = {k: v for k, v in kept.items() if k not in gone} | new.get(
                    "a", {}
                )
                entity.state, entity.changed_s = str(new.get("s", entity.state)), now_s
                entity.post(now_s)
                reporter = entity.reporter
                self._notify(
                    Notice(
                        "silent",
                        reporter.endpoint.name,
                        reporter.problem or "answers",
                        not reporter.online,
                    )
                )
        for name in event.get("r", ()):
            for entity in self._by_id.get(name, ()):
                self._lose(entity)

    def _hear_registry(self, event: Any) -> None:
        old, new = (event["data"].get(key) for key in ("old_entity_id", "entity_id"))
        for entity in (entity for entity in self._entities if entity.id == old):
            entity.id, endpoint = new, entity.reporter.endpoint
            message = f"is now {new}, and is followed; put that in the config and reload"
            self._notify(Notice("renamed", endpoint.name, message, new != endpoint.address))
            self._renamed.set()

    def _repeat(self, asked: set[int]) -> None:
        """Post unchanged states again. A sensor's is repeated only for three hours after its last
        change, or its `max_age`, as Home Assistant keeps a dead sensor's last value forever."""
        now_s = self._board.now()
        self._writer.post_quotas(self._by_row.values())
        for entity in (entity for entity in self._entities if entity.state):
            endpoint = entity.reporter.endpoint
            cloud, lasts = entity.cloud, "value" not in endpoint.fields
            if endpoint.role in ("sensor", "meter"):
                lasts &= now_s < entity.changed_s + (endpoint.max_age_s or _SENSOR_LASTS_S)
            wanted = endpoint.row in asked and endpoint.role != "meter"
            due = now_s >= entity.posted_s + (cloud.updates_s or _REPEAT_S)
            if wanted and entity.may_echo and self._client:
                self._tasks.add(self._writer.read_back(self._client, entity))
            elif lasts and (due or (wanted and not cloud.updates_s)):
                entity.post(now_s)
            elif wanted and cloud.updates_s:
                entity.confirm()  # It is read again before any write.

    def _begin_write(self, command: Command) -> None:
        if self._client:
            self._tasks.add(self._writer.write(self._client, self._by_row[command.row], command))
