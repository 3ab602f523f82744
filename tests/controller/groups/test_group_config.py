"""The tables under [groups], and what `check` says of them."""

import pytest

from controller.commissioning.check import check_site
from controller.config.site import load_site
from controller.emulation.bench import make_bench
from controller.errors import InputError
from controller.fleet.groups import Groups
from tests.support.processes import cli
from tests.support.servers import free_port
from tests.support.sites import make_site, meter, thermostats, write_site

LINKS = {"broker": {"url": "mqtt://127.0.0.1:1"}}
TREE = {
    "feeder": {"limit_kw": 60},
    "elm": {"parent": "feeder", "limit_kw": 25, "other_load_kw": 4},
    "oak": {"parent": "feeder", "other_load_kw": 6},
}


def homes(*groups, **keys):
    devices = thermostats(len(groups), **keys)
    return [device | ({"group": g} if g else {}) for device, g in zip(devices, groups, strict=True)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"devices": homes("elms")}, ["devices[1]", "no group 'elms'", "'elm'"]),
        ({"groups": {"a": {"parent": "b"}, "b": {"parent": "a"}}}, ["circle: a -> b -> a"]),
        ({"groups": {"a": {"parent": "a"}}}, ["groups.a.parent", "circle: a -> a"]),
        ({"groups": {"a": {"parent": "c"}}}, ["groups.a.parent", "no group 'c'"]),
        ({"groups": {"a": {"meter": "pole"}}}, ["groups.a.meter", "is named 'pole'"]),
        ({"groups": {"a": {"limit_kw": 0}}}, ["limit_kw"]),
        ({"groups": {"a": {"simulated": 3}}}, ["3 simulated devices"]),
        (
            {
                "events": [
                    {"start": "2026-07-15T16:00", "duration": "1h", "shed_kw": 2, "group": "x"}
                ]
            },
            ["events[1]", "no group 'x'"],
        ),
    ],
)
def test_check_names_the_fault(tmp_path, tables, words):
    usual = {"links": LINKS, "groups": TREE, "devices": homes(None)}
    done = cli("check", write_site(tmp_path, **usual | tables))
    assert done.returncode
    assert [word for word in words if word not in done.stderr] == []


def test_a_device_list_has_a_column_for_the_group(tmp_path):
    rows = [
        "name,link,profile,address,Group",
        "a,broker,zigbee2mqtt,a,oak",
        "b,broker,zigbee2mqtt,b,",
    ]
    (tmp_path / "homes.csv").write_text("\n".join(rows))
    path = write_site(tmp_path, site={"devices_file": "homes.csv"}, links=LINKS, groups=TREE)
    assert load_site(path).config.memberships == ["oak", None]
    (tmp_path / "homes.csv").write_text("\n".join([*rows, "c,broker,zigbee2mqtt,c,ash"]))
    with pytest.raises(InputError, match=r"homes.csv, line 4: there is no group 'ash'"):
        load_site(path)


def test_a_home_counts_in_every_group_above_it(tmp_path):
    devices = homes("elm", "oak", "feeder", None, "elm")
    groups = Groups.of(make_site(tmp_path, links=LINKS, groups=TREE, devices=devices).config, 5)
    assert groups.sizes.tolist() == [4, 2, 1, 5]
    assert groups.homes_in(["elm"]).tolist() == [True, False, False, False, True]
    assert groups.least(groups.limit_kw).tolist() == [25, 60, 60, float("inf"), 25]


@pytest.mark.parametrize(("second", "peak_kw"), [("oak", 60), (None, None)])
def test_the_top_groups_limit_is_the_sites(tmp_path, second, peak_kw):
    site = make_site(tmp_path, links=LINKS, groups=TREE, devices=homes("elm", second))
    assert site.config.schedule.peak_kw == peak_kw


@pytest.mark.long
def test_check_reads_each_groups_meter_and_says_what_is_exceeded(tmp_path, broker):
    groups = {
        "elm": {"limit_kw": 0.5, "meter": "elm"},
        "oak": {"limit_kw": 500, "meter": "oak"},
        "ash": {"limit_kw": 5, "other_load_kw": 6},
        "yew": {},
    }
    site = make_site(
        tmp_path,
        links={
            "broker": {"url": broker.url},
            "panel": {"url": f"modbus-tcp://127.0.0.1:{free_port()}"},
        },
        groups=groups,
        meters=[meter(address=n, name=name) for n, name in enumerate(("all", "elm", "oak"), 1)],
        devices=homes(*["elm"] * 6, *["oak"] * 12, "ash"),
    )
    with make_bench(site, speed=0.01) as bench:
        result, true_kw = check_site(site, 60), bench.fleet.device_kw()
    elm, oak, *_ = result["groups"]
    read_kw = [result["meters"][0]["power_kw"], elm["load_kw"], oak["load_kw"]]
    assert read_kw == pytest.approx([true_kw.sum(), true_kw[:6].sum(), true_kw[6:18].sum()], 0.05)
    said = " ".join(result["cautions"])
    assert f"'elm' draws {elm['load_kw']:.1f} kW now, above its limit of 0.5 kW" in said
    assert "other loads of 'ash', 6 kW, leave nothing of its limit" in said
    assert "no device is in the group 'yew'" in said
    assert "'ash' has no meter" in said
    assert "'oak'" not in said
