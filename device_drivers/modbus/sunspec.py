"""Find a meter model in a SunSpec device's chain of models."""

from collections.abc import Mapping

from device_drivers.modbus.bus import Bus, RefusedError, SilentError
from device_drivers.profiles.modbus_map import Register

MARKER = [0x5375, 0x6E53]  # "SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF
_MOST_MODELS = 100


async def locate(
    bus: Bus, unit: int, models: Mapping[int, Mapping[str, Register]]
) -> dict[str, Register]:
    """The points of the first of `models` in the chain, at their real addresses."""
    address = await _first_model(bus, unit)
    passed: list[int] = []
    while len(passed) < _MOST_MODELS and address < 65535:
        model, length = await bus.read(unit, "holding", range(address, address + 2))
        if model == END or address + 2 + length > 65536:
            break
        if model in models and all(p.span.stop <= length + 2 for p in models[model].values()):
            return {name: moved(point, address) for name, point in models[model].items()}
        passed.append(model)
        address += 2 + length
    raise SilentError(f"its SunSpec chain has models {passed}, and none of {sorted(models)}")


def moved(point: Register, start: int) -> Register:
    """`point` for a model whose id register is at `start`."""
    exponent = None if point.exponent_address is None else point.exponent_address + start
    return point.model_copy(update={"address": point.address + start, "exponent_address": exponent})


async def _first_model(bus: Bus, unit: int) -> int:
    for base in BASES:
        try:
            if await bus.read(unit, "holding", range(base, base + 2)) == MARKER:
                return base + 2
        except RefusedError:
            continue
    raise SilentError(f"it has no SunSpec marker at any of {BASES}")
