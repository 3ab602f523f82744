"""The street's day: sun, humidity, programmes, and people who override when they are warm."""

import numpy as np
import pytest

from controller.config.site import with_strategy
from sim_fallback.people import Patience, Routines
from sim_fallback.plants.day import Moisture, saturation_kpa
from sim_fallback.plants.rooms import Rooms
from sim_fallback.thermostats import Thermostats
from sim_fallback.twin import mean_kw
from tests.support.dry import dry_run, uncontrolled_twin
from tests.support.sites import make_site
from tests.support.streets import only

WEDNESDAY_S = 1784073600.0


def hourly_kw(folder, **traits):
    """From 09:00 to 21:00, in steady weather."""
    simulation = only(devices=200, start="2026-07-15T09:00", **traits)
    fleet = uncontrolled_twin(make_site(folder, simulation=simulation))
    fleet.advance(12 * 3600)
    return {9 + hour: mean_kw(fleet, 3600 * hour, 3600 * (hour + 1)) for hour in range(12)}


@pytest.mark.long
def test_the_sun_makes_the_load_peak_in_the_afternoon(tmp_path):
    sunny, steady = hourly_kw(tmp_path, sun=1), hourly_kw(tmp_path)
    assert 14 <= max(sunny, key=sunny.get) <= 17
    assert max(sunny.values()) > 1.15 * sunny[9]
    assert max(steady.values()) < 1.05 * steady[9]


def test_programmes_come_home_between_half_past_three_and_half_past_six_on_workdays():
    routines = Routines(np.random.default_rng(0), 300, WEDNESDAY_S)
    routines.have_programme[:] = True
    out = {hour: routines.are_out(3600 * hour).mean() for hour in (7, 15.4, 17, 18.5, 3 * 24 + 12)}
    assert list(out.values()) == pytest.approx([0, 1, 0.46, 0, 0], abs=0.08)
    steps = routines.programme(0, 23.0, 1.0)
    (_, out_c), (home_s, home_c) = steps[1:3]
    assert 15.5 <= home_s / 3600 <= 18.5
    assert out_c - 2 >= home_c == 23


def overriding_share(warmer_c, minutes, humidity=50.0, out=False, shifted=True):
    size = 4000
    thermostats = Thermostats(np.full(size, 24.0), np.zeros(size, bool), np.zeros(size, bool))
    thermostats.setpoint_c = thermostats.occupant_c + warmer_c * shifted
    room_c, damp = thermostats.occupant_c + warmer_c, np.full(size, humidity)
    rooms = Rooms(room_c, room_c, thermostats.running, 0 * room_c, humidity_percent=damp)
    patience, homes = Patience(np.random.default_rng(0), size, 1.0), set()
    for _ in range(minutes):
        assert patience.is_due(60)
        homes.update(patience.run_out(rooms, thermostats, np.full(size, out)).tolist())
    return len(homes) / size


def test_people_override_sooner_the_warmer_damper_and_longer_it_is():
    usual = overriding_share(1.5, 60)
    assert 0 < overriding_share(0.75, 60) < usual < overriding_share(3, 60)
    assert overriding_share(1.5, 20) < usual < overriding_share(1.5, 180)
    assert usual < overriding_share(1.5, 60, humidity=70)


def test_nobody_overrides_who_is_out_or_whose_set_point_is_their_own():
    assert overriding_share(3, 60, out=True) == overriding_share(3, 60, shifted=False) == 0


def test_a_room_grows_damp_while_its_coil_rests():
    room_c, running = np.full(2, 24.0), np.array([True, False])
    moisture = Moisture(np.random.default_rng(0), room_c, np.zeros(2, bool), dew_point_c=21.0)
    before = moisture.percent
    for _ in range(120):
        moisture.step(running, room_c, 33.0, 60.0)
    dried, dampened = moisture.percent - before
    assert dried < -2
    assert dampened > 2


def test_saturation_is_that_of_the_steam_tables():
    assert saturation_kpa(np.array([10.0, 20, 30])) == pytest.approx(
        [1.228, 2.339, 4.247], rel=4e-3
    )


def plain_method(folder, devices, seed, **tables):
    """4 °F from 16:00 to 18:00 without pre-cooling, as in the published pilots."""
    site = make_site(
        folder,
        control={"warmup": "1h", "period": "30s"},
        limits={"max_offset": 2.25, "comfort_band": 3.5},
        policy={"precool_by": 0},
        simulation={"plant": "street", "devices": devices, "start": "2026-07-15T14:00"},
        events=[{"start": "2026-07-15T16:00", "duration": "2h", "shed_kw": devices / 2}],
        **tables,
    )
    overrides = []

    def note(service, now_s):
        overrides.append((now_s / 60 - 120, service.fleet.plant.auditor.totals.overrides > 0))

    summary, _ = dry_run(with_strategy(site, "setback"), 5 * 3600, note, seed)
    minutes, overrode = map(np.array, zip(*overrides, strict=True))
    return summary["twin_events"][0], minutes[overrode.argmax(axis=0)[overrode[-1]]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 15])
def test_the_plain_method_is_near_the_published_figures(tmp_path, data, seed):
    houston = {"site": {"timezone": "America/Chicago"}}
    houston["weather"] = {"file": data / "weather/houston_tx.epw"}
    event, minutes = plain_method(tmp_path, 400, seed, **houston)
    during = [half["shed_kw"] / 400 for half in event["half_hours"] if half["part"] == "during"]
    del event["homes"], event["half_hours"]
    print("FIGURE", seed, event, np.round(during, 2), "median minutes:", np.median(minutes))
    assert 0.3 <= event["shed_kw"] / 400 <= 1.2
    assert during[0] > during[-1]
    assert 0.05 <= event["homes_overriding"] / 400 <= 0.15
    assert event["snap_back_share"] > 0.1
