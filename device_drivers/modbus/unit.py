"""Read and write one Modbus unit by its profile."""

from collections.abc import Mapping

from device_drivers.board import Field
from device_drivers.endpoint import from_celsius
from device_drivers.modbus import sunspec
from device_drivers.modbus.bus import ILLEGAL_ADDRESS, Bus, RefusedError
from device_drivers.modbus.codec import Block, decode_block, encode_words, plan_blocks
from device_drivers.profiles.modbus_map import Register
from device_drivers.profiles.readings import Reading
from device_drivers.reporter import Reporter
from device_drivers.settings import value_to_send
from device_drivers.types import PolicyUpdate, Setting

METER_MAX_AGE_S = 30.0
_ENERGY_EVERY = 30


class Unit:
    """A unit's blocks, and its place in the link's schedule (times are monotonic seconds)."""

    def __init__(self, reporter: Reporter) -> None:
        endpoint = reporter.endpoint
        assert endpoint.profile.modbus is not None
        self.reporter = reporter
        self.id = int(endpoint.address)
        self.map = endpoint.profile.modbus
        self.is_meter = Field.METER_POWER in endpoint.fields.values()
        self.due_at = 0.0
        self.failures = 0
        self.policy: PolicyUpdate | None = None
        self._sweeps = 0
        self._blocks: list[Block] = []
        self._use(self.map.registers)

    async def sweep(self, bus: Bus) -> tuple[dict[str, Reading], str]:
        """Read all points. Returns them, and what the unit refused, if anything."""
        if self.map.sunspec and (self.failures or not self._blocks):
            self._use(self.map.registers | await sunspec.locate(bus, self.id, self.map.sunspec))
        readings: dict[str, Reading] = {}
        refusal = ""
        queue = [b for b in self._blocks if set(b.points) != {"energy"} or self._energy_due()]
        while queue:
            block = queue.pop(0)
            try:
                readings |= decode_block(block, await bus.read(self.id, block.table, block.span))
            except RefusedError as error:
                if error.code == ILLEGAL_ADDRESS and len(block.points) > 1:
                    queue += self._split(block)
                elif needed := [name for name, p in block.points.items() if not p.optional]:
                    refusal = f"reading {block.table} {block.span.start} gave {error}"
                    readings |= dict.fromkeys(needed, Reading(None, "refused"))
        self._sweeps += 1
        return readings, refusal

    async def write(self, bus: Bus, setpoint_c: float) -> None:
        point = self.map.write
        assert point is not None
        words = encode_words(point, from_celsius(setpoint_c, self.reporter.unit) / point.scale)
        await bus.write(self.id, point.address, words, point.function)

    async def write_setting(self, bus: Bus, setting: Setting) -> None:
        """Raises ValueError if the profile has no way to."""
        point = self.map.registers.get(setting.name)
        if point is None or point.write is None:
            raise ValueError("the profile has no write for it")
        write = point.write
        words = encode_words(write, float(value_to_send(setting, write, self.reporter.unit)))
        # A device that takes only function 16 for its set-point takes no other elsewhere.
        like = write if "function" in write.model_fields_set else self.map.write or write
        await bus.write(self.id, write.address, words, like.function)

    def _energy_due(self) -> bool:
        return self._sweeps % _ENERGY_EVERY == 0

    def _use(self, points: Mapping[str, Register]) -> None:
        self._blocks = plan_blocks(points, self.map.max_registers)
        max_age_s = min(self.map.max_age, METER_MAX_AGE_S) if self.is_meter else self.map.max_age
        self.reporter.configure(self.reporter.endpoint.profile, points, max_age_s)

    def _split(self, block: Block) -> list[Block]:
        """Some devices refuse a read that touches an undefined address: read each point alone."""
        parts = [Block(block.table, p.span, {name: p}) for name, p in block.points.items()]
        self._blocks = [other for other in self._blocks if other is not block] + parts
        return parts
