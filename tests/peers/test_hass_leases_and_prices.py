"""A relay's fail-safe and price sensors, in real Home Assistants."""

import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from controller.config.feeds.series import Feeds
from device_drivers.types import INTERRUPT
from tests.support.doubles.hass import VERSIONS, HomeAssistant
from tests.support.links import connected
from tests.support.processes import cli_json
from tests.support.sites import make_site
from tests.support.waiting import wait_for


@pytest.fixture(scope="module", params=VERSIONS)
def running(request, peers, tmp_path_factory):
    with HomeAssistant(peers, tmp_path_factory.mktemp("hass"), 1, request.param) as peer:
        yield peer


@pytest.fixture
def hass(running, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", running.token)
    return running


def relay_link(folder, hass, switch):
    hass.put("sensor.den", 77, unit_of_measurement="°F")
    sensor = {"sensor_profile": "home-assistant", "sensor_address": "sensor.den"}
    relay = {"profile": "home-assistant", "address": switch, "setpoint_c": 24} | sensor
    return connected(folder, {"url": hass.url}, devices=[relay])


def interrupt(site, lease_s):
    site.write(INTERRUPT, lease_s=lease_s, replacing=np.nan)


@pytest.mark.parametrize(("n", "fault"), list(enumerate(["refuses", "crashes", "hangs"])))
def test_the_timer_outlasts_a_failed_renewal_and_a_failed_end(tmp_path, hass, n, fault):
    switch = f"switch.flaky_{n}"
    with relay_link(tmp_path, hass, switch) as site:
        interrupt(site, 600.0)
        site.expect("relay_closed", 0)
        hass.put(f"sensor.fault_{n}", fault)
        interrupt(site, 2.0)
        wait_for(lambda: hass.state(switch)["calls"] >= 2)
    wait_for(lambda: hass.state(switch)["calls"] >= 3)
    assert hass.state(switch)["state"] == "off"
    hass.put(f"sensor.fault_{n}", "none")
    wait_for(lambda: hass.state(switch)["state"] == "on")


def test_a_switch_that_returns_after_its_lease_is_switched_on(tmp_path, hass):
    switch = "switch.flaky_3"
    with relay_link(tmp_path, hass, switch) as site:
        interrupt(site, 2.0)
        site.expect("relay_closed", 0)
    hass.put("sensor.fault_3", "ignores")
    wait_for(lambda: hass.state(switch)["calls"] >= 4, 60)  # The next retry is 15 s away.
    hass.put("sensor.fault_3", "none")
    hass.put(switch, "unavailable")
    hass.put(switch, "off")
    wait_for(lambda: hass.state(switch)["state"] == "on", 10)


@pytest.mark.parametrize(("n", "fault"), [(4, "none"), (5, "refuses")])
def test_no_retry_undoes_an_occupant_who_switches_off_after_the_lease(tmp_path, hass, n, fault):
    """A second switch, which never obeys, shows when the first retry is over."""
    switch, witness = f"switch.flaky_{n}", f"switch.flaky_{n + 2}"
    hass.put(f"sensor.fault_{n}", fault)
    hass.call("switch.turn_off", witness)
    hass.put(f"sensor.fault_{n + 2}", "ignores")
    for entity, lease_s, calls in ((switch, 1.0, 1), (witness, 2.0, 2)):
        with relay_link(tmp_path, hass, entity) as site:
            interrupt(site, lease_s)
            wait_for(lambda entity=entity, calls=calls: hass.state(entity)["calls"] >= calls)
    wait_for(lambda: hass.state(switch)["calls"] == 2)
    hass.put(f"sensor.fault_{n}", "none")
    hass.call("switch.turn_off", switch)
    wait_for(lambda: hass.state(witness)["calls"] >= 4)
    assert (hass.state(switch)["state"], hass.state(switch)["calls"]) == ("off", 3)


def price_site(folder, hass):
    return make_site(
        folder,
        links={"home": {"url": hass.url}},
        devices=[
            {"name": "a", "link": "home", "profile": "home-assistant", "address": "climate.room_0"}
        ],
        prices={"link": "home", "entity": "sensor.price"},
    )


def coming(time_key, **first_prices):
    """From the next hour on; each price is a multiple of the first."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    return [
        {time_key: (hour + timedelta(hours=n)).isoformat()}
        | {key: n * price for key, price in first_prices.items()}
        for n in range(1, 30)
    ]


@pytest.mark.parametrize(
    ("unit", "present", "time_key", "first_prices"),
    [
        ("DKK/kWh", 0.05, "hour", {"price": 0.1}),
        ("øre/kWh", 5, "hour", {"price": 10}),
        ("€/kWh", 0.05, "start_time", {"price_per_kwh": 0.1}),
        ("ct/kWh", 5, "start_time", {"price_ct_per_kwh": 10}),
        ("EUR/MWh", 50, "start_time", {"price_ct_per_kwh": 10}),
        ("ct/kWh", 5, "start_time", {"price_eur_per_mwh": 100, "price_ct_per_kwh": 10}),
        ("€/kWh", 0.05, "from", {"price": 0.1}),
        ("NOK/kWh", 0.05, "startsAt", {"total": 0.1}),
    ],
)
def test_coming_prices_are_read_in_their_own_unit(
    tmp_path, hass, unit, present, time_key, first_prices
):
    listed = coming(time_key, **first_prices)
    guessed = coming(time_key, **{key: 7 * price for key, price in first_prices.items()})
    hass.put("sensor.price", present, unit_of_measurement=unit, data=listed, forecast=guessed)
    feeds = Feeds(price_site(tmp_path, hass), time.time(), dry=False)
    feeds.sources["prices"].refresh(0.0)
    assert feeds.prices.series.values[:4] == pytest.approx([50, 100, 200, 300])
    assert feeds.trouble("prices", 0.0) == ""


@pytest.mark.parametrize("listed", [[], [0.1, 0.2], coming("start", cost_in_millicents=1)])
def test_a_flat_price_is_never_assumed_in_silence(tmp_path, hass, caplog, listed):
    hass.put("sensor.price", 0.1, unit_of_measurement="EUR/kWh", today=listed)
    site = price_site(tmp_path, hass)
    (caution,) = cli_json("check", site.path)["cautions"]
    assert "a flat price is assumed" in caution
    Feeds(site, time.time(), dry=True)
    assert "a flat price is assumed" in caplog.text
