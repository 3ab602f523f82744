"""Guess why a reading looks wrong (word order, scale, unit, address), and what is not set up."""

from collections.abc import Sequence

from device_drivers.board import Field
from device_drivers.endpoint import Unit, to_celsius
from device_drivers.modbus.codec import decode_words
from device_drivers.profiles.modbus_map import Register
from device_drivers.profiles.readings import Reading
from device_drivers.reporter import Reporter

_ROOM_C = (10.0, 38.0)
_FACTORS = (10.0, 100.0, 0.1, 0.01)


def hints_for(reporter: Reporter, rated_kw: float) -> list[str]:
    """`rated_kw` is the rating of the devices behind a meter."""
    hints = []
    for name, reading in reporter.readings.items():
        field = reporter.endpoint.fields.get(name)
        if field in (Field.TEMPERATURE, Field.SETPOINT) and isinstance(reading.value, float):
            hints.append(_temperature_hint(name, reading.value, reporter))
        elif field is Field.METER_POWER:
            hints.append(_power_hint(reading, reporter, rated_kw))
    if reporter.settings.away:
        hints.append("it is set to away or the like, so it will be left alone")
    elif "setpoint" in reporter.endpoint.fields and reporter.values.get("enabled") == 0:
        load = "heating" if reporter.endpoint.heating else "cooling"
        hints.append(f"it is switched off, faulty or not set to {load}, so it will be left alone")
    hints += [_power_cut_hint(reporter), reporter.profile.hints.get(reporter.endpoint.role, "")]
    return [hint for hint in hints if hint]


def plug_hints(parts: Sequence[Reporter]) -> list[str]:
    """`parts` are a device, its sensor and its plug."""
    main = parts[0]
    told = main.values.get("running") is not None or (
        "relay" in main.endpoint.fields and main.values.get("power") is not None
    )
    if told or not main.heard or any(part.endpoint.role == "plug" for part in parts):
        return []
    return [
        "it has not said whether it runs, so that is guessed from the room, minutes late; "
        "a metering plug (plug_profile, plug_address) makes it certain"
    ]


def humidity_hints(parts: Sequence[Reporter]) -> list[str]:
    """For a device that has a `max_humidity`, with its sensors and its plug."""
    if not parts[0].heard or any(part.values.get("humidity") is not None for part in parts):
        return []
    return [
        "it has reported no humidity, so max_humidity does not protect this home; "
        "add a sensor (humidity_profile, humidity_address), or use a longer --wait"
    ]


def _power_cut_hint(reporter: Reporter) -> str:
    if not (reporter.endpoint.writable and "power_on" in reporter.points):
        return ""
    reading = reporter.set_up.get("power_on")
    if reading and reading.value == "on":
        return ""
    remedy = reporter.profile.hints.get("power_on", "set it to switch on when power returns")
    doubt = "" if reading else " (if that is done, all is well)"
    return f"a power cut during an interruption can leave it off; {remedy}{doubt}"


def _temperature_hint(name: str, value: float, reporter: Reporter) -> str:
    def fits(candidate_c: float) -> bool:
        return _ROOM_C[0] <= candidate_c <= _ROOM_C[1]

    if fits(to_celsius(value, reporter.unit)):
        return ""
    other: Unit = "C" if reporter.unit == "F" else "F"
    if fits(to_celsius(value, other)):
        return f'{name} {value:g} looks like °{other}; try unit = "{other}"'
    variants = ", ".join(reporter.endpoint.profile.variants)
    for factor in _FACTORS:
        if fits(to_celsius(value * factor, reporter.unit)):
            remedy = f"the profile's scale{f', or its variants ({variants})' if variants else ''}"
            return f"{name} would be {value * factor:g} with scale x {factor:g}; check {remedy}"
    return ""


def _power_hint(reading: Reading, reporter: Reporter, rated_kw: float) -> str:
    endpoint = reporter.endpoint
    most_kw = max(20 * rated_kw, 100.0) if rated_kw else endpoint.max_kw

    def fits(power_kw: float | str | None) -> bool:
        return (
            isinstance(power_kw, float) and 0.001 <= abs(power_kw * endpoint.power_scale) <= most_kw
        )

    point = reporter.points.get("power")
    if (
        not fits(reading.value)
        and isinstance(point, Register)
        and point.width > 1
        and "0x" in reading.raw
    ):
        swapped_kw = decode_words(point, [int(word, 16) for word in reading.raw.split()][::-1])
        if fits(swapped_kw):
            return (
                f"with the word order swapped, power would be {swapped_kw:.6g} kW; check the "
                "profile's word_order, and that its address counts from 0"
            )
    if not isinstance(reading.value, float):
        return ""
    power_kw = reading.value * endpoint.power_scale
    if abs(power_kw) > most_kw and fits(reading.value / 1000):
        return f"power may be in W, not kW: with the scale times 0.001 it is {power_kw / 1000:g} kW"
    if abs(power_kw) < 0.001:
        return "power is zero; if a load is on, check the address, which counts from 0"
    if power_kw < 0:
        return "power is negative; if nothing is exported, the sign is reversed: set invert = true"
    if power_kw < 0.002 * rated_kw:
        return "power is tiny for these devices; if any runs, check the scale (W or kW)"
    return ""
