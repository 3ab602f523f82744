"""Measured ratings replace those of the site's file."""

import pytest

from controller.config.cautions import cautions
from controller.errors import InputError
from tests.support.sites import make_site, thermostats


def rated(folder, text):
    (folder / "ratings.csv").write_text(text)
    names = ("loft", "barn", "=shed")
    devices = [d | {"name": name} for d, name in zip(thermostats(3), names, strict=True)]
    devices[1]["rated_kw"] = 4
    links = {"broker": {"url": "mqtt://127.0.0.1:1"}}
    return make_site(folder, site={"ratings_file": "ratings.csv"}, links=links, devices=devices)


@pytest.mark.parametrize(
    "text",
    [
        "name,rated_kw,note\nloft,3.1,\nbarn,,It modulates\n'=shed,1.5,\ngone,2,",
        "Summer\nRated kW;Name\n3,1;loft\n1,5;=shed",
    ],
)
def test_a_device_without_a_figure_keeps_its_own(tmp_path, text):
    devices = rated(tmp_path, text).config.devices
    assert [device.rated_kw for device in devices] == [3.1, 4, 1.5]
    assert "rated_kw" in devices[0].model_fields_set


def test_a_name_that_is_no_devices_gets_a_caution(tmp_path):
    (caution,) = cautions(rated(tmp_path, "name,rated_kw\nloft,3\nbran,2\n'=shed,1"))
    assert caution.startswith("ratings.csv names 'bran', but the site has no such device")
    assert cautions(rated(tmp_path, "name,rated_kw\nloft,3")) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,kw\nloft,3", "needs the columns name and rated_kw"),
        ("name,rated_kw\nother,3", "names no device"),
        ("name,rated_kw\nloft,3100", "line 2: rated_kw must be"),
        ("name,rated_kw\nbarn,2\nloft,3,1", "line 3: it has more cells"),
        ("name,rated_kw\nloft,3\nloft,2", "line 3: 'loft' appears twice"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        rated(tmp_path, text)
