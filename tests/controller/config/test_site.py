import json

import pytest

from controller.config.cautions import cautions
from controller.config.site import load_site
from controller.errors import InputError
from tests.support.sites import make_site, meter, thermostats

LINKS = {"broker": {"url": "mqtt://127.0.0.1"}, "panel": {"url": "modbus-tcp://127.0.0.1:5020"}}


def test_only_a_name_and_devices_are_required_and_the_defaults_are_safe(tmp_path):
    site = make_site(tmp_path, links=LINKS, devices=thermostats(1))
    assert site.config.control.mode == "observe"
    assert list(site.config.limits.model_dump(exclude_none=True).values()) == [
        1.0,
        1.5,
        180,
        300,
        20,
        100,
        7200,
        1.6,
    ]
    assert site.database.database == str(tmp_path / "pilot.db")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"limts": {}}, "Did you mean 'limits'"),
        ({"limits": {"min_on": "3 parsecs"}}, "limits.min_on.*not a duration"),
        ({"limits": {"comfort_band": -1}}, "limits.comfort_band.*greater than 0"),
        ({"control": {"mode": "activ"}}, "'observe' or 'active'"),
        ({"control": {"strategy": "priority_stack"}}, "Did you mean 'priority-stack'"),
        ({"site": {"timezone": "America/Chicgo"}}, "America/Chicago"),
        ({"site": {"timezone": "America/Pheonix"}}, "America/Phoenix"),
        ({"site": {"timezone": "America/Houston"}}, "America/Chicago"),
        ({"site": {"database": "pilot.db"}}, "sqlite:///"),
        ({"reference": {"file": "x"}}, "needs capacity"),
        ({"reference": {"file": "x", "capacity": 30}}, '"30%"'),
        ({"reference": {"link": "panel", "topic": "t", "capacity": 0.3}}, "not MQTT"),
        ({"links": {"broker": {"url": "tcp://x"}}}, "links.broker.url.*mqtt://"),
        ({"links": {"broker": {"url": "mqtt://x", "password": "p"}}}, "password_env"),
        ({"links": LINKS | {"twin": LINKS["panel"]}}, "same gateway"),
        ({"devices": thermostats(1, link="brokr")}, "Did you mean 'broker'"),
        ({"devices": thermostats(1, profile="zigbee")}, "Did you mean 'zigbee2mqtt'"),
        ({"devices": thermostats(1, link="panel")}, "needs an MQTT link"),
        ({"devices": thermostats(1, address="a/#")}, "not a topic"),
        ({"devices": thermostats(2, name="x")}, "devices.2.*names must differ"),
        ({"devices": thermostats(2, address="x")}, "same link and address"),
        ({"devices": [meter()]}, "no set-point or relay"),
        ({"meters": [meter(address="one")]}, "unit id"),
        ({"devices": []}, "no devices"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, tables, words):
    with pytest.raises(InputError, match=f"site.toml.*{words}"):
        make_site(tmp_path, **{"links": LINKS, "devices": thermostats(1)} | tables)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_windows_encodings_are_read(tmp_path, encoding):
    text = '[site]\r\nname = "Küche"\r\n[simulation]\r\ndevices = 1\r\n'
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    assert load_site(tmp_path / "site.toml").name == "Küche"


def test_secrets_come_from_outside_and_are_not_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "hunter2")
    links = {
        "broker": {"url": "mqtt://127.0.0.1", "username": "me", "password_env": "PASSWORD"},
        "other": {"url": "mqtt://me:hunter2@127.0.0.1"},
    }
    database = {"database": "postgresql://me:hunter2@127.0.0.1/log?password=hunter2"}
    site = make_site(tmp_path, site=database, links=links, devices=thermostats(1))
    assert site.credentials("broker").password == "hunter2"
    assert "hunter2" not in json.dumps(site.without_secrets()) + repr(site.credentials("broker"))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"limits": {"min_on": 3}}, "only 3 seconds"),
        ({"limits": {"comfort_band": 0.3}}, "hysteresis"),
        ({"events": [{"start": "2026-06-15T15:00", "duration": "1h", "shed_kw": 5}]}, "is over"),
    ],
)
def test_a_likely_slip_gets_one_caution(tmp_path, tables, words):
    site = make_site(tmp_path, simulation={"devices": 5, "start": "2026-07-15T14:00"}, **tables)
    (caution,) = cautions(site)
    assert words in caution
