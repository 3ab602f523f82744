"""A device whose estimate stops being a number harms neither this run nor the next."""

import numpy as np
import pytest

import thermofleet
from controller.service.live import live_service
from controller.service.restarts.stored_homes import stored_fits
from db.models import store_models
from estimator.belief.tracker import DeviceTracker
from estimator.thermal import ThermalModels
from tests.support.dry import dry_run
from tests.support.sites import make_site, thermostats
from tests.support.streets import only


def test_a_belief_that_diverges_starts_again(tmp_path, monkeypatch):
    def spoiled(tracker, *arguments):
        if len(seen) == 20:
            tracker._beliefs["x"][3] = tracker._beliefs["covariance"][3] = np.nan
        devices, prospects = update(tracker, *arguments)
        seen.append((devices.hysteresis_c[3], devices.fine_c[3], devices.load[3]))
        return devices, prospects

    update, seen = DeviceTracker.update, []
    monkeypatch.setattr(DeviceTracker, "update", spoiled)
    run = thermofleet.simulate(make_site(tmp_path, simulation={"devices": 5}), duration=120)
    alarms = run.table("alarms")
    assert [
        subject
        for subject, kind in zip(alarms["subject"], alarms["kind"], strict=True)
        if kind == "belief"
    ] == ["simulated-4"]
    assert len(seen) > 40
    assert np.isfinite(seen[20:]).all()


@pytest.mark.parametrize("gain", [1.4, 3.0])
@pytest.mark.long
def test_mute_inverters_with_a_large_gain_on_a_slow_cycle_stay_sound(tmp_path, gain):
    """The feedback is then far too stiff for one step."""

    def check(service, _):
        beliefs = service.cycle._estimation._tracker._beliefs
        beliefs["gain"], covariance = gain, beliefs["covariance"]
        assert np.isfinite(beliefs["x"]).all()
        assert np.array_equal(covariance, covariance.transpose(0, 2, 1))
        assert np.linalg.eigvalsh(covariance).min() > -1e-9
        assert not [notice for notice in service.context.alarms.active() if notice.kind == "belief"]

    site = make_site(
        tmp_path,
        control={"period": "60s"},
        reference={"synthetic": True, "capacity": "20%"},
        simulation=only(devices=30, inverters=1, mute=1),
    )
    assert dry_run(site, 6 * 3600, check, twin=False)[0]["writes_per_device_hour"] > 0


def test_a_stored_fit_with_no_hysteresis_does_not_stop_a_start(tmp_path, broker):
    devices = thermostats(1, hysteresis=0.3)
    site = make_site(tmp_path, links={"broker": {"url": broker.url}}, devices=devices)
    fit = {"device": "d0", "simulated": False, "fitted_ms": 0, "rmse_c": 0.1, "power_kw": 3.0}
    fit |= {"model": ThermalModels.typical(np.ones(1)).record(0), "hysteresis_c": None}
    with live_service(site) as service:
        store_models(service.context.engine, site.name, [fit])
    with live_service(site) as service:
        fits = stored_fits(service.context.engine, site.name, service.context.roster)
    assert fits[0]["hysteresis_c"] == 0.3
