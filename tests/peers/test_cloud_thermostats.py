"""A current Home Assistant's own ecobee, Honeywell, Lyric, Nest and Sensibo integrations, over
stand-ins for their clouds. What is asserted is the state in those clouds."""

import contextlib
import copy
from dataclasses import replace

import pytest

from tests.peers.clouds.ecobee import Ecobee, EcobeeCloud
from tests.peers.clouds.honeywell import PERMANENT, TEMPORARY, Honeywell, HoneywellCloud
from tests.peers.clouds.lyric import Lyric, LyricCloud
from tests.peers.clouds.nest import Nest, NestCloud
from tests.peers.clouds.sensibo import Sensibo, SensiboCloud
from tests.peers.clouds.server import Clouds
from tests.support.doubles.hass import HomeAssistant
from tests.support.processes import cli_json, started
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for

SPEED = 30
CLOUDS = {
    Ecobee: EcobeeCloud,
    Honeywell: HoneywellCloud,
    Lyric: LyricCloud,
    Nest: NestCloud,
    Sensibo: SensiboCloud,
}


@pytest.fixture
def home(peers, tmp_path, monkeypatch):
    """Starts a Home Assistant with these thermostats. Returns it, and a site that has them all."""

    def start(thermostats, units="us_customary"):
        by_cloud = {}
        for name, thermostat in thermostats.items():
            by_cloud.setdefault(CLOUDS[type(thermostat)], {})[name] = thermostat
        clouds = stack.enter_context(Clouds(*(cloud(**them) for cloud, them in by_cloud.items())))
        (folder := tmp_path / "hass").mkdir()
        hass = stack.enter_context(HomeAssistant(peers, folder, 0, "current", clouds, units))
        monkeypatch.setenv("HOME_ASSISTANT_TOKEN", hass.token)
        found = [device["address"] for device in cli_json("discover", hass.url)["devices"]]
        assert len(found) == len(thermostats), (folder / "home-assistant.log").read_text()
        devices = [
            {"name": name, "link": "home", "profile": "home-assistant", "address": address}
            for name in thermostats
            for address in found
            if address.startswith(f"climate.{name}")
        ]
        wish(tmp_path, 0)
        return hass, told_site(tmp_path, {"home": {"url": hass.url}}, devices)

    with contextlib.ExitStack() as stack:
        yield start


def as_they_are(thermostats):
    return {name: replace(copy.deepcopy(each), writes=[]) for name, each in thermostats.items()}


def wait_until_written(thermostats):
    with contextlib.suppress(AssertionError):
        wait_for(lambda: all(each.writes for each in thermostats.values()), 60)
    assert [name for name, each in thermostats.items() if not each.writes] == []


def end(run, path, killed):
    if killed:
        run.kill()
        run.wait()
        assert cli_json("release", path)["pending"] == 0
    else:
        run.terminate()
        assert run.result()["pending"] == 0


@pytest.mark.parametrize("killed", [False, True])
def test_each_is_shifted_and_ends_as_it_was_or_is_left_alone(tmp_path, home, killed):
    shifted = {
        "ecobee_cool": Ecobee(),
        "ecobee_range": Ecobee(mode="auto", hold_action="indefinite"),
        "honeywell_programme": Honeywell(),
        "honeywell_permanent": Honeywell(PERMANENT),
        "lyric_programme": Lyric(),
        "lyric_changeover": Lyric(auto_changeover=True),
        "lyric_permanent": Lyric("PermanentHold"),
        "nest_cool": Nest(),
        "sensibo_celsius": Sensibo(23, "C"),
    }
    spared = {
        "ecobee_smart": Ecobee(period="away", hold_action="indefinite").smart_home(),
        "ecobee_held": Ecobee(hold_action="askMe").hold((680, 750)),
        "ecobee_comfort": Ecobee().hold((660, 740), "sleep"),
        "lyric_vacation": Lyric("VacationHold"),
        "nest_eco": Nest(eco=True),
    }
    _, path = home(shifted | spared)
    before = as_they_are(shifted | spared)
    uses = {device["name"]: device["usable_for"] for device in cli_json("check", path)["devices"]}
    assert {name for name in uses if not uses[name]} == spared.keys()
    wish(tmp_path, 1.0)
    with started("run", path, "--speed", SPEED) as run:
        wait_until_written(shifted)
        # Should the service die now, these end by themselves at the programme's next step.
        assert shifted["ecobee_cool"].events[0]["lasts"] == "nextTransition"
        assert shifted["honeywell_programme"].hold == TEMPORARY
        assert shifted["lyric_programme"].hold == "TemporaryHold"
        assert shifted["lyric_changeover"].cool_f > 75
        assert shifted["sensibo_celsius"].target == 24
        end(run, path, killed)
    assert [name for name, each in spared.items() if each.writes] == []
    assert shifted["nest_cool"].cool_c == pytest.approx(before["nest_cool"].cool_c, abs=1e-4)
    shifted["nest_cool"].cool_c = before["nest_cool"].cool_c
    assert as_they_are(shifted | spared) == before


def test_a_fahrenheit_unit_in_a_metric_installation_ends_at_its_own_value(tmp_path, home):
    thermostats = {"sensibo": Sensibo(73, "F"), "ecobee": Ecobee()}
    _, path = home(thermostats, "metric")
    before = as_they_are(thermostats)
    wish(tmp_path, 1.0)
    with started("run", path, "--speed", SPEED) as run:
        wait_until_written(thermostats)
        assert thermostats["sensibo"].target in (74, 75)
        end(run, path, killed=True)
    assert as_they_are(thermostats) == before


def test_an_occupants_timed_hold_outlasts_a_shift(tmp_path, home):
    thermostats = {
        "honeywell": Honeywell(TEMPORARY, {"HeatSetpoint": 68, "CoolSetpoint": 74}),
        "lyric_temporary": Lyric("TemporaryHold", 74),
        "lyric_until": Lyric("HoldUntil", 74),
    }
    _, path = home(thermostats)
    before = as_they_are(thermostats)
    wish(tmp_path, 1.0)
    with started("run", path, "--speed", SPEED) as run:
        wait_until_written(thermostats)
        end(run, path, killed=False)
    assert as_they_are(thermostats) == before


def test_what_an_occupant_sets_between_two_polls_is_kept(tmp_path, home):
    """Home Assistant polls a Lyric every five minutes. 76 °F lies on the way to our 77."""
    dialled = {"lyric_down": Lyric(), "lyric_up": Lyric()}
    untouched = {"lyric_untouched": Lyric()}
    _, path = home(dialled | untouched)
    for thermostat, cool_f in zip(dialled.values(), (70, 76), strict=True):
        thermostat.hold, thermostat.cool_f = "TemporaryHold", cool_f
    chosen = as_they_are(dialled)
    wish(tmp_path, 2 / 1.8)
    with started("run", path, "--speed", SPEED) as run:
        wait_until_written(untouched)
        wait_for(lambda: all(name in run.log_text() for name in dialled), 60)
        end(run, path, killed=False)
    assert as_they_are(dialled) == chosen
    assert [each.writes for each in dialled.values()] == [[], []]
