from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import csr_array

from device_drivers.board import Board
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.link import SimulatedLink
from sim_fallback.options import Hardware, PlantOptions


def fleet(devices, seed=0, **options):
    return SimulatedFleet(
        Hardware.plain(devices), replace(PlantOptions(), **options), lambda _: 33, seed
    )


def test_the_realistic_plant_runs_as_its_design_says():
    plant, shares = fleet(2000), []
    for now_s in range(0, 7200, 60):
        plant.advance(now_s)
        shares.append(plant.thermostats.running.mean())
    assert np.mean(shares) == pytest.approx(0.43, abs=0.02)
    assert plant.audit.starts / 2000 / 2 == pytest.approx(2.4, abs=0.1)


def test_a_house_follows_the_exact_solution():
    plant = fleet(1)
    house = plant.plant.houses
    plant.turn_dial(0, 10.0)
    plant.advance(400)
    (air,), (mass,), (out,), (link,) = (
        house.air_kwh_per_c, house.mass_kwh_per_c, house.outdoor_kw_per_c, house.mass_kw_per_c
    )  # fmt: skip
    forcing = (out * 33 + house.gain_kw[0] + house.heat_kw[0]) / air
    system = [[-(out + link) / air, link / air, forcing], [link / mass, -link / mass, 0], [0, 0, 0]]
    exact = expm(np.array(system) / 2) @ [house.air_c[0], house.mass_c[0], 1]
    plant.advance(400 + 1800)
    assert (house.air_c[0], house.mass_c[0]) == pytest.approx(exact[:2], abs=0.002)


def test_commands_are_late_and_some_are_lost():
    plant = fleet(4000)
    plant.command(np.arange(4000), np.full(4000, 28.0), np.zeros(4000))
    arrived = []
    for now_s in (1, 4, 6):
        plant.advance(now_s)
        arrived.append(plant.shifted.mean())
    assert arrived == pytest.approx([0, 0.495, 0.99], abs=0.02)
    assert arrived[-1] < 1


@pytest.mark.parametrize("locks", [True, False])
def test_the_audit_sees_short_cycles_when_the_locks_are_off(locks):
    plant = fleet(50, locks=locks)
    for minute in range(6):
        plant.command(np.arange(50), np.full(50, 18.0 + 12 * (minute % 2)), np.zeros(50))
        plant.advance(60 * (minute + 1))
    assert (plant.audit.short_cycles == 0) == locks


def test_the_link_reports_humidity_in_whole_percent():
    plant, board = fleet(20), Board(20, 0, lambda: 0.0)
    SimulatedLink(plant, board, 0, np.zeros(0, int), csr_array((0, plant.size))).tick(0.0)
    reported = board.snapshot().humidity_percent.value
    assert reported == pytest.approx(plant.rooms.humidity_percent, abs=0.5)
    assert (reported % 1 == 0).all()
