"""What one step does to each of our own homes. None of this is shared with the estimator.

`houses.py` and `compressors.py` draw the fields of a home, and explain them.
"""

import math

from device_drivers.types import Floats
from sim_fallback.compiling import Records, kernel, records

_LOW_STAGE, _LOW_STAGE_POWER = 0.72, 0.66
_SECOND_STAGE_C = 0.55
_DEFROSTS_BELOW_C = 5.0
_SURGE_S = 2.0
_STRIP_RATINGS = 2.0


def home_records(size: int) -> Records:
    house = (
        "air_c mass_c sensed_c air_kwh_per_c mass_kwh_per_c outdoor_kw_per_c mass_kw_per_c gain_kw "
        "day_kw heat_kw lag_s time_constant_s reach_c rated_kw full_kw "
    )
    unit = (
        "hysteresis_c min_off_s min_on_s surge level integral gain_per_c reset_s least ramp_per_s "
        "stop_c backup_gap_c between_defrosts_s defrost_s frost_s power_kw"
    )
    return records(size, house + unit, "calling flips inverter two_stage frosting backed backup")


def _decide(home: Records, thermostat: Records, demand_c: float, now_s: float) -> bool:
    """Whether the unit runs next. A relay cuts it whatever its lock."""
    is_modulating = home.inverter and home.level > home.least + 0.01
    stop_c = home.stop_c if is_modulating else home.hysteresis_c
    if now_s - thermostat.switched_s >= (home.min_on_s if thermostat.running else home.min_off_s):
        home.calling = demand_c > home.hysteresis_c or (home.calling and demand_c >= -stop_c)
    home.calling &= thermostat.enabled
    running = home.calling and now_s >= thermostat.interrupted_until_s
    if home.flips and running == thermostat.running:
        home.calling, running = not home.calling, not running
    return bool(running)


def _work(home: Records, running: bool, demand_c: float, outdoor_c: float, dt_s: float) -> float:
    """Returns the share of its capacity that the unit delivers."""
    if home.inverter and running:
        push, most = home.gain_per_c * demand_c, home.ramp_per_s * dt_s
        home.integral = max(min(home.integral + push * dt_s / home.reset_s, 1.0), home.least)
        change = min(home.integral + push, 1.0) - home.level
        home.level = max(home.level + min(max(change, -most), most), home.least)
    elif home.inverter:
        home.level = home.least
    elif home.two_stage:
        is_high = running and demand_c > home.hysteresis_c + _SECOND_STAGE_C * (home.level < 1)
        home.level = 1.0 if is_high else _LOW_STAGE
    share = home.level * running
    if home.frosting:
        home.backup = home.backed and running and demand_c > home.backup_gap_c - 0.5 * home.backup
        if outdoor_c < _DEFROSTS_BELOW_C:
            cycle_s = home.between_defrosts_s + home.defrost_s
            home.frost_s = (home.frost_s + dt_s * running) % cycle_s
            share *= home.frost_s <= home.between_defrosts_s
        share += home.backup * _STRIP_RATINGS / 3
    return float(share)


def _warm_two_masses(home: Records, share: float, outdoor_c: float, dt_s: float) -> None:
    hours, to_mass_kw = dt_s / 3600, home.mass_kw_per_c * (home.air_c - home.mass_c)
    inflow_kw = home.outdoor_kw_per_c * (outdoor_c - home.air_c) + home.gain_kw - to_mass_kw
    inflow_kw += home.day_kw + share * home.heat_kw
    home.sensed_c += (home.air_c - home.sensed_c) * min(dt_s / home.lag_s, 1.0)
    home.air_c += hours * inflow_kw / home.air_kwh_per_c
    home.mass_c += hours * to_mass_kw / home.mass_kwh_per_c


def _warm_one_mass(home: Records, share: float, outdoor_c: float, dt_s: float) -> None:
    kept = math.exp(-dt_s / home.time_constant_s)
    home.air_c = kept * home.air_c + (1 - kept) * (outdoor_c + share * home.reach_c)


def _power_kw(home: Records, thermostat: Records, now_s: float) -> float:
    share = 1.0
    if home.inverter:
        share = home.level * math.sqrt(math.sqrt(home.level))
    elif home.level < 1:
        share = _LOW_STAGE_POWER
    power_kw = thermostat.running * home.full_kw * share
    power_kw += _STRIP_RATINGS * home.rated_kw * home.backup
    return float(power_kw * (1 + home.surge * (now_s - thermostat.switched_s < _SURGE_S)))


@kernel(_decide, _work, _warm_two_masses, _warm_one_mass, _power_kw)
def live(
    homes: Records,
    thermostats: Records,
    start_s: float,
    dt_s: float,
    outdoor_c: float,
    noise_c: Floats,
    history: Records,
) -> None:
    """Take a step for each row of `history`, and fill it. The next mode follows the present
    temperature; the next temperature, the present mode. Only first-order houses have `noise_c`."""
    for step in range(history.shape[0]):
        now_s = start_s + (step + 1) * dt_s
        for row in range(homes.size):
            home, thermostat, then = homes[row], thermostats[row], history[step, row]
            demand_c = thermostat.sign * (home.sensed_c - thermostat.setpoint_c)
            running = _decide(home, thermostat, demand_c, now_s)
            share = _work(home, thermostat.running, demand_c, outdoor_c, dt_s)
            if noise_c.size:
                _warm_one_mass(home, share, outdoor_c, dt_s)
                home.sensed_c = home.air_c = home.air_c + noise_c[step, row]
            else:
                _warm_two_masses(home, share, outdoor_c, dt_s)
            if running != thermostat.running:
                thermostat.running, thermostat.switched_s = running, now_s
            then.power_kw = home.power_kw = _power_kw(home, thermostat, now_s)
            then.air_c, then.running, then.backup = home.air_c, running, home.backup
