"""What is wrong with [openadr] is said before the service starts."""

import pytest
import trustme

from controller.config.site import load_site
from controller.errors import InputError
from controller.grid.openadr import check_openadr
from tests.support.manual import blocks
from tests.support.sites import make_site

URL = {"url": "https://127.0.0.1:1/openadr"}
OLD = URL | {"ven_name": "fleet"}
NEW = URL | {"version": "3", "client_id": "pilot", "client_secret_env": "VTN_SECRET"}


def checked(folder, section):
    site = make_site(folder, simulation={"devices": 5}, openadr=section)
    check_openadr(site, site.config.openadr)
    return site.config.openadr


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("VTN_SECRET", "word")


@pytest.mark.parametrize("version", ["3", 3, "3.0", 3.1, "3.0.1"])
def test_any_spelling_of_3_will_do(tmp_path, version):
    assert checked(tmp_path, NEW | {"version": version}).version == "3"


def test_the_version_is_2_0b_unless_set(tmp_path):
    assert checked(tmp_path, OLD).version == "2.0b"


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        (OLD | {"version": "4"}, "'2.0b' or '3'"),
        (OLD | {"client_id": "pilot"}, 'client_id is only for version = "3"'),
        (NEW | {"vtn_fingerprint": "AB"}, 'only for version = "2.0b"'),
        (URL, "give ven_name"),
        (URL | {"version": "3", "client_id": "pilot"}, "both client_id and client_secret_env"),
        (NEW | {"client_secret_env": "UNSET_HERE"}, "UNSET_HERE is not set"),
        (NEW | {"url": "vtn.example.com"}, "write it like"),
        (NEW | {"url": "https://pilot:word@127.0.0.1"}, "with no password"),
        (OLD | {"ca_file": "absent.pem"}, "ca_file: no such file"),
        (OLD | {"ca_file": "site.toml"}, "holds no PEM certificate"),
        (OLD | {"key_file": "key.pem"}, "give its cert_file too"),
        (OLD | {"cert_file": "ca.pem", "key_file": "key.pem"}, "and its own key"),
    ],
)
def test_a_slip_is_named(tmp_path, section, cause):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(str(tmp_path / "ca.pem"))
    authority.issue_cert("other.test").private_key_pem.write_to_path(str(tmp_path / "key.pem"))
    with pytest.raises(InputError, match=cause):
        checked(tmp_path, section)


@pytest.mark.parametrize("text", blocks("openadr", "toml"), ids=["3", "2.0b"])
def test_the_manuals_tables_load(tmp_path, text):
    (tmp_path / "site.toml").write_text(f'site.name = "a"\nsimulation.devices = 5\n{text}')
    assert load_site(tmp_path / "site.toml").config.openadr.client_name == "pilot"
