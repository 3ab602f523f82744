"""What has one meaning is accepted, and what is likely a slip is said by `check` as by `run`."""

from datetime import datetime

import pytest

from controller.config.cautions import cautions
from controller.errors import InputError
from tests.support.processes import cli
from tests.support.sites import make_site, thermostats, write_site

BROKER = {"links": {"broker": {"url": "mqtt://127.0.0.1:1"}}}
SIMULATED = {"simulation": {"devices": 70, "start": "2026-07-15T14:00"}}


def event(start="2026-07-15T15:30", shed_kw=10):
    return [{"start": start, "duration": "1h", "shed_kw": shed_kw}]


@pytest.mark.parametrize("start", ["7/15/2026 15:30", "15.07.2026 15:30", "7/15/2026 3:30 PM"])
def test_a_date_with_one_meaning(tmp_path, start):
    site = make_site(tmp_path, events=event(start), **SIMULATED)
    assert site.config.events[0].start == datetime(2026, 7, 15, 15, 30)


def test_a_date_with_two_meanings(tmp_path):
    with pytest.raises(InputError, match="2026-07-08"):
        make_site(tmp_path, events=event("7/8/2026 15:30"), **SIMULATED)


def test_words_in_any_case_and_a_column_of_remarks(tmp_path):
    (tmp_path / "d.csv").write_text(
        "name,link,profile,address,load,remarks\nflat,broker,zigbee2mqtt,f,Heating,has a dog\n"
    )
    site = make_site(
        tmp_path, site={"devices_file": "d.csv"}, control={"mode": "OBSERVE"}, **BROKER
    )
    assert (site.config.control.mode, site.config.devices[0].load) == ("observe", "heating")


@pytest.mark.parametrize(("shed_kw", "count"), [(800, 1), (20, 0)])
def test_a_shed_far_beyond_the_fleet(tmp_path, shed_kw, count):
    said = cautions(make_site(tmp_path, events=event(shed_kw=shed_kw), **SIMULATED))
    assert sum("shed_kw is 800" in caution for caution in said) == len(said) == count


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_made_up_signal_never_drives_a_real_device(tmp_path, command):
    reference, control = {"synthetic": True, "capacity": "20%"}, {"mode": "active"}
    path = write_site(
        tmp_path, devices=thermostats(1), control=control, reference=reference, **BROKER
    )
    done = cli(command, path)
    assert (done.returncode, "made-up signal" in done.stderr) == (2, True)
