"""Green Button's XML. The codes are those of NAESB's ESPI."""

import numpy as np
import pytest

import thermofleet
from controller.errors import InputError
from controller.inputs.meters import read_meter
from controller.inputs.times.timeline import ReadOptions

START_S = 1783494000  # Midnight of 8 July 2026 in Los Angeles.


def entry(content, title="", **links):
    anchors = "".join(
        f'<link rel="{rel}" href="https://utility.example/{href}"/>'
        for rel, hrefs in links.items()
        for href in hrefs.split()
    )
    return f"<entry>{anchors}<title>{title}</title><content>{content}</content></entry>"


def reading_type(**codes):
    parts = "".join(f"<e:{tag}>{code}</e:{tag}>" for tag, code in ({"uom": 72} | codes).items())
    return f"<e:ReadingType>{parts}</e:ReadingType>"


def block(values, step_s=900, first=0):
    readings = "".join(
        f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>{step_s}</e:duration>"
        f"<e:start>{START_S + n * step_s}</e:start></e:timePeriod><e:value>{value}</e:value>"
        "</e:IntervalReading>"
        for n, value in enumerate(values, first)
    )
    return f"<e:IntervalBlock>{readings}</e:IntervalBlock>"


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>{"".join(entries)}</feed>'


def linked(*channels):
    """Each channel is a meter's name, its blocks, and its codes. The types come last, reversed."""
    meters = dict.fromkeys(name for name, _, _ in channels)
    entries = [entry("<e:UsagePoint/>", n, self=f"P/{n}", related=f"P/{n}/R") for n in meters]
    types = []
    for n, (name, blocks, codes) in enumerate(channels):
        reading = f"P/{name}/R/{n}"
        entries.append(entry("<e:MeterReading/>", up=f"P/{name}/R", related=f"{reading}/B T/{n}"))
        entries.append(entry(blocks, self=f"{reading}/B/1", up=f"{reading}/B"))
        types.insert(0, entry(reading_type(**codes), self=f"T/{n}"))
    return feed(*entries, *types)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "usage.xml").write_text(text, encoding)
        return read_meter(tmp_path / "usage.xml", ReadOptions(**options))

    return read


USAGE = block([250, 500, 750])
PLAIN = feed(entry(reading_type()), entry(USAGE))
FOLLOWING = (
    f"<e:IntervalBlock><e:interval><e:start>{START_S}</e:start></e:interval>"
    + "".join(f"<e:IntervalReading><e:value>{n}</e:value></e:IntervalReading>" for n in (1, 2, 3))
    + "</e:IntervalBlock>"
)
FILES = {
    "plain": PLAIN,
    "multiplier": linked(("a", block([250e3, 500e3, 750e3]), {"powerOfTenMultiplier": -3})),
    "watts": linked(("a", block([1, 2, 3]), {"uom": 38, "powerOfTenMultiplier": 3})),
    "two blocks": linked(("a", block([750], first=2) + block([250, 500]), {})),
    "no periods": feed(
        entry(reading_type(uom=38, powerOfTenMultiplier=3, intervalLength=900)), entry(FOLLOWING)
    ),
    "solar": linked(
        ("a", block([500, 500, 1000]), {"flowDirection": 1}),
        ("a", block([250, 0, 250]), {"flowDirection": 19}),
    ),
    "net beside delivered": linked(("a", block([9, 9, 9]), {}), ("a", USAGE, {"flowDirection": 4})),
    "gas": linked(("a", USAGE, {"commodity": 1}), ("b", block([9, 9, 9]), {"commodity": 7})),
    "daily totals": linked(("a", block([9000], 86400), {}), ("a", USAGE, {})),
    "a register": linked(("a", USAGE, {}), ("a", block([7, 8, 9]), {"accumulationBehaviour": 1})),
    "types in turn": feed(
        *map(entry, [reading_type(uom=169), block([9, 9, 9]), reading_type(), USAGE])
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file(read, name):
    power = read(FILES[name]).power
    assert power.times_s.tolist() == [START_S, START_S + 900, START_S + 1800]
    np.testing.assert_allclose(power.values, [1, 2, 3])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_encodings(read, encoding):
    assert read(PLAIN, encoding).power.values.tolist() == [1, 2, 3]


def test_energy_sent_to_the_grid_is_negative_load(read):
    meter = read(linked(("a", USAGE, {"flowDirection": 19})))
    assert meter.power.values.tolist() == [-1, -2, -3]
    assert "negative load" in meter.notes[0]


def test_several_meters(read):
    text = linked(("house", USAGE, {}), ("barn", block([250] * 3), {}))
    with pytest.raises(InputError, match="'house', 'barn'"):
        read(text)
    assert read(text, column="barn").power.values.tolist() == [1, 1, 1]
    assert read(text, column="all").power.values.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN[:-40], "XML is damaged"),
        (feed(), "no IntervalReading"),
        (feed(entry(USAGE)), "which ReadingType"),
        (feed(*map(entry, [reading_type(), reading_type(uom=38), USAGE])), "which ReadingType"),
        (linked(("a", USAGE, {"uom": 169})), "no readings of electricity.*uom 169"),
        (linked(("a", block([1, 2], 86400), {})), "last 24 hours"),
        (linked(("a", USAGE + block([1]), {})), "two different readings"),
        (linked(("a", block([1, "x"]), {})), "'x' in an IntervalReading"),
        (PLAIN.replace(f"{START_S}", f"{START_S}000"), "no start in seconds"),
        (PLAIN.replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>'), "DOCTYPE"),
    ],
    ids=lambda value: value if "<" not in value else "",
)
def test_a_file_that_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_an_event_is_settled(tmp_path):
    watt_hours = [2000] * 8 * 24
    watt_hours[7 * 24 + 16 : 7 * 24 + 18] = 1000, 1000
    (tmp_path / "usage.xml").write_text(linked(("a", block(watt_hours, 3600), {})))
    (tmp_path / "events.csv").write_text("start,duration\n2026-07-15 16:00,2h")
    files = tmp_path / "usage.xml", tmp_path / "events.csv"
    assert thermofleet.settle(*files, timezone="America/Los_Angeles")["delivered_kwh"] == 2
