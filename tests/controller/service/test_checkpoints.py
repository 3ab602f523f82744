"""A start from a checkpoint that is damaged, or is of another speed."""

import contextlib
import io
import json
import shutil
import sqlite3
import time

import numpy as np
import pytest

from controller.config.site import changed, database, load_site
from controller.service.restarts.checkpoints import beginning
from db.checkpoints import load_checkpoint, store_checkpoint
from tests.support.processes import cli
from tests.support.sites import make_site, write_site

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    simulation = {"devices": 3, "start": "2026-07-15T14:00"}
    path = write_site(folder, simulation=simulation, control={"warmup": 0})
    assert cli("run", path, "--speed", 60, "--duration", "3m").returncode == 0
    return folder


class Stored:
    """A copy of the site, whose checkpoint can be replaced."""

    def __init__(self, first_run, folder):
        shutil.copytree(first_run, folder, dirs_exist_ok=True)
        self.path, self._database = folder / "site.toml", folder / "pilot.db"
        ((facts, self.arrays),) = self._execute("SELECT facts, arrays FROM checkpoints")
        self.facts = json.loads(facts) | {"wall_s": time.time()}
        self.site = load_site(self.path)

    def _execute(self, *statement):
        with contextlib.closing(sqlite3.connect(self._database)) as connection, connection:
            return connection.execute(*statement).fetchall()

    def put(self, facts, arrays):
        text = facts if isinstance(facts, bytes) else json.dumps(facts).encode()
        self._execute("UPDATE checkpoints SET facts = CAST(? AS TEXT), arrays = ?", (text, arrays))

    def begin(self, speed=60.0):
        with database(self.site) as engine:
            return beginning(self.site, speed, engine)


@pytest.fixture
def stored(first_run, tmp_path):
    return Stored(first_run, tmp_path)


def test_damaged_facts_cost_only_a_warm_up(stored, caplog):
    whole = stored.facts
    stored.put(whole, stored.arrays)
    assert stored.begin().resume.rows.size == 3
    released = {key: whole[key] for key in whole if key not in ("in_control", "offset_c")}
    stored.put(released, stored.arrays)
    assert stored.begin().resume.rows.size == 3
    damaged = [b"", b"{", b"\xff\xfe{", b"null", b"[]", b"{}", json.dumps(whole).encode()[:-20]]
    damaged += [{key: whole[key] for key in whole if key != lost} for lost in released]
    damaged += [whole | {key: None} for key in whole]
    damaged += [whole | {"calendar_s": value} for value in (1e300, float("nan"), "noon")]
    damaged += [whole | {"keys": [*whole["keys"], "more"]}, whole | {"fleet": {"rated_kw": 1}}]
    for facts in damaged:
        caplog.clear()
        stored.put(facts, stored.arrays)
        assert stored.begin().resume is None
        assert "checkpoint is damaged" in caplog.text


def test_no_damaged_byte_is_carried_on_from(stored):
    whole, random = dict(np.load(io.BytesIO(stored.arrays))), np.random.default_rng(0)
    for at in random.integers(len(stored.arrays), size=100):
        flipped = bytearray(stored.arrays)
        flipped[at] ^= 1 << random.integers(8)
        stored.put(stored.facts, bytes(flipped))
        if resume := stored.begin().resume:
            for name, values in resume.memory.devices.items():
                assert repr(values.tolist()) == repr(whole[name].tolist())
        stored.put(stored.facts, stored.arrays[:at])
        assert stored.begin().resume is None


@pytest.mark.parametrize("damage", [None, "lacks an array", "has another shape"])
def test_the_service_starts_from_arrays_that_do_not_fit(stored, damage):
    arrays = dict(np.load(io.BytesIO(stored.arrays)))
    if damage == "lacks an array":
        del arrays["setpoint_c"]
    elif damage:
        arrays["beliefs"] = np.zeros((3, 2))
    np.savez(packed := io.BytesIO(), **arrays)
    stored.put(stored.facts, packed.getvalue())
    run = cli("run", stored.path, "--speed", 60, "--duration", "20s")
    assert (run.returncode, "Carrying on" in run.stderr) == (0, True)
    assert ("damaged" in run.stderr) == bool(damage)


@pytest.mark.parametrize("speed", [1.0, 10.0, 600.0])
def test_the_clock_carries_on_at_another_speed(stored, caplog, speed):
    assert stored.begin(speed).epoch_s == stored.facts["calendar_s"]
    assert "carries on from the last run, at 2026-07-15 14:03" in caplog.text


def test_a_clock_that_goes_back_says_so(stored, caplog):
    stored.site = changed(stored.site, simulation={"start": None})
    tomorrow_s = time.time() + 86400
    ahead = {"bench": [60.0, "None"], "log_s": tomorrow_s, "calendar_s": tomorrow_s}
    stored.put(stored.facts | ahead, stored.arrays)
    assert stored.begin(30.0).log_epoch_s == tomorrow_s
    assert "goes back" not in caplog.text
    assert stored.begin(1.0).epoch_s <= time.time()
    assert "The clock goes back" in caplog.text
    assert "it had --speed 60" in caplog.text


def test_postgresql_gives_a_checkpoint_back(tmp_path, postgresql):
    site = make_site(
        tmp_path, site={"database": postgresql.new_database()}, simulation={"devices": 1}
    )
    with database(site) as engine:
        store_checkpoint(engine, site.name, {"keys": ["café"]}, {"bias": np.ones(1)})
        facts, arrays = load_checkpoint(engine, site.name)
    assert (facts, arrays["bias"].tolist()) == ({"keys": ["café"]}, [1])
