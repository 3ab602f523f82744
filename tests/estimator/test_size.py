from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.xfail(strict=True, reason="about 7,100 lines")
def test_the_estimator_and_the_cycle_are_shorter_than_in_release_e422cfa():
    paths = [*ROOT.glob("estimator/**/*.py"), *ROOT.glob("controller/cycle/**/*.py")]
    assert sum(len(path.read_text().splitlines()) for path in paths) < 5419
