"""The manual's commands are run, and its links and keys exist."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from controller.config.schema import Config
from tests.support.processes import cli, started
from tests.support.servers import free_port, listening
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCKS = [
    pytest.param(commands, id=f"{page.stem}-{commands[0][0]}")
    for page in PAGES
    for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    if (
        commands := [
            shlex.split(line, True) for line in re.findall("^thermofleet (.*)", block, re.M)
        ]
    )
]


@pytest.mark.parametrize("commands", BLOCKS)
def test_a_block_of_commands_works(tmp_path, commands):
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.db*")
    )
    if commands[0][0] != "emulate":
        for command in commands:
            done = cli(*command, cwd=tmp_path)
            assert done.returncode == 0, done.stderr
        return
    bench, port = tmp_path / "examples/bench.toml", free_port()
    text = bench.read_text().replace(":18830", f":{free_port()}").replace(":5020", f":{port}")
    bench.write_text(f"{text}\n[web]\nport = 0\n")
    with started(*commands[0], "--speed", 40, cwd=tmp_path):
        wait_for(lambda: listening(port))
        done = cli(*commands[1], "--speed", 40, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in titles]


def test_every_key_of_a_site_is_documented():
    text = "".join(
        (ROOT / f"docs/{name}.md").read_text() for name in ("configuration", "simulation")
    )
    keys = {
        key for table in Config.model_json_schema()["$defs"].values() for key in table["properties"]
    }
    assert {key for key in keys if f"`{key}`" not in text} == set()
