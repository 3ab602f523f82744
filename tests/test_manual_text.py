"""The manual's links, keys and examples exist and load."""

import re

import pytest
import typer.main

from controller.cli import app
from controller.config.keys.schema import Config
from controller.config.keys.settlement import load_settlement
from controller.config.site import load_site
from tests.support.manual import PAGES, ROOT, blocks, commands_in, text_of
from tests.support.sites import make_site, thermostats
from tools import reference


@pytest.mark.parametrize("text", blocks("profiles", "toml"), ids=["modbus", "mqtt"])
def test_an_example_profile_loads(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    url = "mqtt://127.0.0.1:1" if "[mqtt]" in text else "modbus-tcp://127.0.0.1:1"
    devices = thermostats(1, "mine.toml", address="1")
    site = make_site(tmp_path, links={"broker": {"url": url}}, devices=devices)
    assert site.wiring.devices[0].tells_state


def test_the_manuals_plant_is_the_example_that_is_run():
    assert blocks("plants", "python") == [(ROOT / "examples/plant/mine.py").read_text()]


def test_the_example_schedule_loads(tmp_path):
    (text,) = blocks("planning", "toml")
    (tmp_path / "site.toml").write_text(f'site.name = "a"\nsimulation.devices = 5\n{text}')
    assert load_site(tmp_path / "site.toml").config.schedule.peak_kw == 55


def test_the_example_rules_load(tmp_path):
    (tmp_path / "rules.toml").write_text(*blocks("baselines", "toml"))
    assert load_settlement(tmp_path / "rules.toml").caiso_10_in_10.max_ratio == 1.4


def test_the_manuals_standby_loads(tmp_path):
    (text,) = blocks("operations", "toml")
    (tmp_path / "site.toml").write_text(f"simulation.devices = 5\n{text}")
    assert load_site(tmp_path / "site.toml").config.control.standby


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_generated_pages_are_up_to_date():
    stale = [path.name for path, text in reference.pages().items() if path.read_text() != text]
    assert not stale, "run `make reference`"


def test_every_key_of_a_site_is_documented():
    text = text_of("configuration")
    tables = Config.model_json_schema()["$defs"].values()
    keys = {key for table in tables for key in table["properties"]}
    assert {key for key in keys if f"`{key}`" not in text and f".{key}]`" not in text} == set()


def test_the_bacnet_site_loads(tmp_path):
    (tmp_path / "site.toml").write_text(*blocks("bacnet", "toml"))
    assert load_site(tmp_path / "site.toml").wiring.devices[0].tells_state


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_and_their_options_exist(page):
    """Also those in running text, which no test runs."""
    known = typer.main.get_command(app).commands
    for name, *words in commands_in(page.read_text()):
        if name.islower() and name.isalpha():
            options = {flag for p in known[name].params for flag in (*p.opts, *p.secondary_opts)}
            assert {word for word in words if word.startswith("--")} <= {*options, "--help"}


def test_the_source_files_that_the_manual_names_exist():
    folders = "|".join(path.name for path in ROOT.iterdir() if path.name.isidentifier())
    text = "".join(page.read_text() for page in PAGES if page.stem != "results")
    paths = set(re.findall(rf"`((?:{folders})/[\w./-]*)`", text))
    signals_of_the_reader = {path for path in paths if path.endswith("regd.csv")}
    topics = {path for path in paths if path.startswith("thermofleet/")}
    assert [p for p in paths - signals_of_the_reader - topics if not (ROOT / p).exists()] == []
