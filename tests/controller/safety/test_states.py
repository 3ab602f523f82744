"""The manual shows the ledger's own table, and classifying a report changes nothing."""

import copy
import re

from controller.safety import clerk
from controller.safety.classify import classify
from controller.safety.states import TRANSITIONS, Sign, State, next_state
from tests.support.doubles.zigbee_home import ZigbeeHome, quirks_of
from tests.support.manual import ROOT
from tests.support.street import Street


def test_the_manual_shows_the_table_of_transitions():
    text = (ROOT / "docs/design/safety.md").read_text()
    table = re.search(r"^\| Sign \| theirs .*?\n\n", text, re.M | re.S)[0]
    head, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.strip().splitlines()
    )
    assert head[1:] == list(State)
    assert [row[0] for row in rows] == list(TRANSITIONS)
    for sign, *cells in rows:
        for state, cell in zip(State, cells, strict=True):
            assert next_state(state, Sign(sign)) == (cell or state)


def test_classifying_changes_nothing(tmp_path, monkeypatch):
    signs = set()

    def checked(account, report):
        before = copy.deepcopy(account)
        signs.add(sign := classify(account, report))
        assert repr(account) == repr(before)
        return sign

    monkeypatch.setattr(clerk, "classify", checked)
    home = ZigbeeHome(quirks_of("hold", "echo", "dead_band"))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = -1.0
        for event in [("choose_mode", "heat"), ("choose_mode", "cool"), ("turn_dial", 26.0)]:
            street.run(120)
            home.happen(*event)
        street.stop()
    assert signs >= {Sign.OURS, Sign.COVER, Sign.CHOICE, Sign.ANSWER}
