"""Alarms reach a person, through Apprise and a real web hook."""

import re
from types import SimpleNamespace

import pytest

from controller.alarms import Alarms
from controller.service.alerts import messenger
from controller.service.alerts.recipients import Recipients
from device_drivers.link import Notice
from tests.support.doubles.inbox import inbox
from tests.support.dry import dry_run
from tests.support.manual import ROOT
from tests.support.processes import cli, cli_json
from tests.support.sites import make_site, thermostats, write_site

TABLES = {"simulation": {"devices": 5}, "notify": {"urls_file": "urls"}}


@pytest.fixture
def hook(tmp_path):
    with inbox() as server:
        (tmp_path / "urls").write_text(f"# The office\njson://me:s3cret@{server.address}/\n")
        yield server


@pytest.fixture
def desk(tmp_path, hook, monkeypatch):
    """A site at 07:10, whose time passes only by `wait`."""
    tables = TABLES | {"simulation": {"devices": 5, "start": "2026-07-15T07:00"}}
    site = make_site(tmp_path, control={"period": "30s"}, **tables)
    context, before_s = dry_run(site, 600, twin=False)[1].context, []
    monkeypatch.setattr(
        messenger, "time", SimpleNamespace(monotonic=lambda: sum(before_s) + context.clock.now())
    )
    sender, recipients = messenger.Messenger(), Recipients(site)

    def wait(seconds):
        for _ in range(seconds // 10):
            sender.check(context, site.config.notify, recipients)
            context.clock.wait_until(context.clock.now() + 10)
        posts, hook.posts = hook.posts, []
        return [f"{post['title']}\n{post['message']}" for post in posts]

    def start_anew():
        before_s.append(context.clock.now())
        context.clock._now_s = 0.0

    yield SimpleNamespace(
        wait=wait, start_anew=start_anew, notify=context.alarms.notify, alarms=context.alarms
    )
    context.engine.dispose()


def test_only_a_home_that_needs_a_person_is_told(desk):
    desk.notify(Notice("waiting", "flat-1", "is restored when its mode is back"))
    desk.notify(Notice("recovery", "site", "an earlier run may have left 2 devices shifted"))
    assert desk.wait(600) == []
    desk.notify(Notice("left-changed", "flat-2", "set preset to auto"))
    (message,) = desk.wait(600)
    assert "flat-2: set preset to auto" in message
    assert "flat-1" not in message


def test_alarms_are_grouped_and_spaced_and_their_end_is_told(desk):
    desk.notify(Notice("link", "broker", "was lost"))
    assert desk.wait(30) == []
    desk.notify(Notice("link", "broker", "is back", False))
    for n in range(40):
        desk.notify(Notice("silent", f"flat-{n}", "does not answer"))
    (first,) = desk.wait(100)
    assert ("and 35 more: does not answer" in first, "link" in first) == (True, False)
    desk.notify(Notice("feed", "prices", "runs out"))
    assert desk.wait(300) == []
    desk.notify(Notice("meter", "site", "is stale"))
    (urgent,) = desk.wait(100)
    assert all(text in urgent for text in ("control has stopped", "is stale", "runs out"))
    desk.notify(Notice("meter", "site", "is back", False))
    (last,) = desk.wait(1000)
    assert "Ended: meter, site" in last


def test_a_message_that_fails_is_sent_again(desk, hook):
    hook.status = 500
    desk.notify(Notice("meter", "site", "is stale"))
    assert desk.wait(80) == []
    assert [notice.kind for notice in desk.alarms.active()] == ["meter", "notify"]
    hook.status = 200
    assert "is stale" in desk.wait(80)[0]
    assert [notice.kind for notice in desk.alarms.active()] == ["meter"]


def test_the_daily_summary(desk):
    desk.notify(Notice("override", "flat-1", "was set"))
    assert desk.wait(2900) == []
    (summary,) = desk.wait(3600)
    assert all(text in summary for text in ("5 of 5 devices", "Metered for 0.", "1 override"))


def test_an_alarm_that_nothing_ends_lapses():
    alarms = Alarms()
    for minute in range(0, 100, 5):
        alarms.notify(Notice("payload", "often" if minute else "once", "was refused"))
        alarms.age()
    assert [notice.subject for notice in alarms.active()] == ["often"]


def test_the_test_message(tmp_path, hook):
    path = write_site(tmp_path, **TABLES)
    assert cli_json("notify", path) == {"sent": ["1 (JSON)"], "failed": []}
    assert "a test" in hook.posts[0]["title"]
    hook.status = 500
    done = cli("-v", "notify", path)
    assert (done.returncode, "s3cret" in done.stdout + done.stderr) == (1, False)


def test_a_service_that_cannot_start_says_so_once(tmp_path, hook):
    links = {"broker": {"url": "mqtt://127.0.0.1:1"}}
    path = write_site(tmp_path, links=links, devices=thermostats(1), notify=TABLES["notify"])
    assert [cli("run", path).returncode for _ in range(2)] == [1, 1]
    assert ["has failed" in post["title"] for post in hook.posts] == [True]


def test_the_alert_rules_name_only_kinds_that_exist():
    rules = (ROOT / "deploy/alerts.yml").read_text()
    kinds = "|".join(re.findall(r'kind=~"([^"]+)"', rules)).split("|")
    manual = (ROOT / "docs/reference/alarms.md").read_text()
    assert len(kinds) > 5
    assert [kind for kind in kinds if f"`{kind}`" not in manual] == []


def test_a_new_run_gives_no_all_clear_before_it_has_looked(desk):
    desk.notify(Notice("commitment", "site", "may be missed"))
    assert len(desk.wait(1000)) == 1
    desk.notify(Notice("commitment", "site", "is not known yet", False))
    desk.start_anew()
    assert desk.wait(280) == []
    assert "Ended: commitment" in desk.wait(100)[0]
