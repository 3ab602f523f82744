"""The street, against its design and the equipment's published behaviour."""

from dataclasses import replace

import numpy as np
import pytest

from sim_fallback.fleet import SimulatedFleet
from sim_fallback.options import Hardware, PlantOptions
from sim_fallback.twin import Twin


def street(devices, heating=False, **options):
    steady = {"odd_devices": 0, "loss": 0, "sun": 0, "programmes": 0, "overrides": 0}
    options = replace(PlantOptions.of("street"), **steady | options)
    hardware = Hardware.plain(devices, heating=heating)
    return SimulatedFleet(hardware, options, lambda _: 2 if heating else 33, seed=1)


def shift_all(fleet, by_c):
    rows = np.arange(fleet.size)
    fleet.command(rows, fleet.thermostats.occupant_c + by_c, 0.0 * rows)


def test_it_has_the_shares_and_ranges_of_its_design():
    fleet = street(600)
    equipment, houses = fleet.equipment, fleet.plant.houses
    groups = (
        equipment.step_c == 1,
        equipment.origin_c != 0,
        equipment.poll_s > 0,
        equipment.mute,
        equipment.inverter,
    )
    assert [group.sum() for group in (*groups, equipment.two_stage)] == [
        200,
        200,
        200,
        100,
        240,
        60,
    ]
    for values, ends in [
        (houses.air_kwh_per_c, (0.3, 1.2)),
        (houses.mass_kwh_per_c, (2, 9)),
        (houses.rated_kw, (1, 5)),
        (houses.lag_s, (30, 240)),
        (equipment.hysteresis_c, (0.3, 0.8)),
    ]:
        assert (values.min(), values.max()) == pytest.approx(ends, abs=0.08 * (ends[1] - ends[0]))
    fahrenheit = 1.8 * fleet.temperature_c()[equipment.origin_c != 0] + 32
    assert fahrenheit == pytest.approx(fahrenheit.round(), abs=1e-3)


def test_a_polled_device_is_heard_in_its_turn_only():
    fleet, heard_s = street(1, polled=1, poll_every_s=(180, 180)), []
    for now_s in range(900):
        fleet.advance(now_s)
        fleet.ask(np.array([0]))
        heard_s += [now_s] * fleet.due_reports().size
    assert set(np.diff(heard_s[1:])) == {180}


def test_an_inverters_power_moves_at_once_and_its_room_follows():
    fleet = street(100, inverters=1, whole_celsius=1, polled=0, occupant_changes_per_day=0)
    before_kw, before_c = fleet.device_kw().sum(), fleet.plant.houses.air_c.mean()
    shift_all(fleet, -1)
    fleet.advance(60)
    assert fleet.device_kw().sum() > 1.5 * before_kw
    assert fleet.plant.houses.air_c.mean() > before_c - 0.1
    fleet.advance(3600)
    assert fleet.plant.houses.air_c.mean() == pytest.approx(before_c - 1, abs=0.2)


@pytest.mark.parametrize(("by_c", "calls"), [(0.0, False), (3.0, True)])
def test_a_set_point_far_above_the_room_calls_for_backup_heat(by_c, calls):
    fleet = street(40, heating=True, polled=0)
    shift_all(fleet, by_c)
    fleet.advance(30)
    assert (fleet.audit.caused_backup_calls > 10) == calls


def test_a_twin_differs_only_by_our_writes():
    left, shifted = (street(20, odd_devices=0.5, occupant_changes_per_day=20) for _ in range(2))
    shift_all(shifted, 2)
    for fleet in (left, shifted):
        fleet.advance(1200)
    same, other = Twin(left).figures, Twin(shifted).figures
    assert (same["energy_kwh"], same["pushed_out_c"]) == (same["twin_energy_kwh"], 0)
    assert other["twin_energy_kwh"] == same["energy_kwh"] > 2 * other["energy_kwh"]
    assert other["pushed_out_c"] > 0.3
