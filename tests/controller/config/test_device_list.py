import pytest

from controller.errors import InputError
from tests.support.sites import make_site


def devices(folder, content):
    (folder / "devices.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    links = {"broker": {"url": "mqtt://127.0.0.1"}}
    return make_site(folder, site={"devices_file": "devices.csv"}, links=links).config.devices


@pytest.mark.parametrize(
    "content",
    [
        "name,link,profile,address,rated_kw,min_on\nKüche,broker,zigbee2mqtt,007,2.5,\nb,broker,zigbee2mqtt,b,,4m\n",
        "\ufeffOur flats\r\n\r\nName;Link;Profile;Address;Rated kW;Min on;Notes\r\n"
        "Küche ;broker;zigbee2mqtt;007;2,5;;ask, first\r\n;;;;;;\r\nb;broker;zigbee2mqtt;b;;4m\r\n",
        "address\tname\tlink\tprofile\trated_kw\tmin_on\n007\tKüche\tbroker\tzigbee2mqtt\t2.50\nb\tb\tbroker\tzigbee2mqtt\t\t4m".encode(
            "utf-16"
        ),
    ],
)
def test_a_spreadsheet_is_read_however_it_was_saved(tmp_path, content):
    found = [(d.name, d.address, d.rated_kw, d.min_on) for d in devices(tmp_path, content)]
    assert found == [("Küche", "007", 2.5, None), ("b", "b", 2.6, 240)]


def test_limits_and_the_options_of_a_plug_are_columns(tmp_path):
    (device,) = devices(
        tmp_path,
        "name;link;profile;address;Max setpoint;plug_profile;plug_address;plug_options.relay\n"
        "a;broker;zigbee2mqtt;a;26,5;tasmota;p;2\n",
    )
    assert (device.max_setpoint, device.plug_options) == (26.5, {"relay": "2"})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name,link,profile,address,min_setpoint\na,broker,zigbee2mqtt,a,31\n", "line 2.*below"),
        ("name,link,profile,adress\n", "line 1: unknown column 'adress'. Did you mean 'address'"),
        ("name,link,profile,address\n#4,broker,zigbee2mqtt,a\n", "a name or a comment"),
        ("name,link,profile,address,rated_kw,notes\na,broker,zigbee2mqtt,a,2,6\n", "decimals"),
        ("name,link,profile,address,never_above\na,broker,zigbee2mqtt,a,n/a\n", "leave it empty"),
        ("name,link,profile\n", "'address' is missing"),
        (
            "name,link,profile,address\na,broker,zigbee2mqtt,a\nb,broker,zigbe,b\n",
            "line 3.*unknown profile",
        ),
        (
            "name,link,profile,address,rated_kw\na,broker,zigbee2mqtt,a,2,5\n",
            "line 2: '5' stands under no column",
        ),
        ("name,link,profile,address,rated_kw\na,broker,zigbee2mqtt,a,2600\n", "line 2: rated_kw"),
        (
            "name,link,profile,address\nKüche,broker,zigbee2mqtt,a\n".encode("cp1252"),
            "line 2.*UTF-8",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        devices(tmp_path, content)
