"""The journal on PostgreSQL, when a writer loses its cable or its leadership in mid-commit."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import NullPool, create_engine, make_url, text
from sqlalchemy.exc import OperationalError

from db.engine import open_database
from db.journal import Entry, Journal
from tests.support.doubles.postgresql import Relay
from tests.support.waiting import wait_for


def entries(written, count=3, site=0):
    return [
        Entry(f"d{n}'%s", "link", "1", 24.0, [written], 0.0, None, 0.0, 1.0, 0, f"{site:03}")
        for n in range(count)
    ]


def settings(journal, site=0):
    return [entry.written[0] for entry in journal.entries() if int(entry.site) == site]


def opened(stack, url):
    engine = open_database(make_url(url))
    stack.callback(engine.dispose)
    return engine


def message_ends(sent):
    """Each message of the wire protocol is a letter, and then its length in four bytes."""
    end = 0
    while end < len(sent):
        end += 1 + int.from_bytes(sent[end + 1 : end + 5])
        yield end


@pytest.mark.timeout(90)
def test_a_cut_at_any_point_of_a_commit_does_not_block_the_next_writer(postgresql):
    url = postgresql.new_database()
    with ThreadPoolExecutor(100) as pool, contextlib.ExitStack() as stack:

        def writer(site):
            relay = Relay(postgresql.port)
            journal = Journal(opened(stack, relay.through(url)))
            stack.callback(relay.close)
            relay.sent = b""
            return relay, journal

        relay, journal = writer(0)
        journal.commit(entries(23.0))
        cuts = [end - short for end in message_ends(relay.sent) for short in (3, 0)]
        assert len(cuts) >= 8
        for site, cut_at in enumerate(cuts, 1):
            relay, journal = writer(site)
            relay.cut_at = cut_at
            pool.submit(journal.commit, entries(23.0, site=site))
            wait_for(lambda relay=relay: relay.cut)
        successor = opened(stack, url)
        for site in range(1, len(cuts) + 1):
            journal = Journal(successor)
            journal.commit(entries(25.0, site=site))
            assert settings(journal, site) == [25.0] * 3


def test_a_writer_that_no_longer_leads_commits_nothing(postgresql):
    with contextlib.ExitStack() as stack:
        journal = Journal(opened(stack, postgresql.new_database()))
        assert journal.commit(entries(25.0, 2500))
        assert not journal.commit(entries(23.0, 2500), lambda: False)
        assert settings(journal) == [25.0] * 2500


@pytest.mark.timeout(60)
def test_rows_that_another_program_holds_are_an_error_not_a_wait(postgresql):
    with contextlib.ExitStack() as stack:
        engine = opened(stack, postgresql.new_database())
        other = stack.enter_context(create_engine(engine.url, poolclass=NullPool).begin())
        other.execute(text("LOCK TABLE journal"))
        with pytest.raises(OperationalError, match="lock timeout"):
            Journal(engine).commit(entries(23.0))
