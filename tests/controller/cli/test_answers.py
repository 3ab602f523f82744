"""What the commands print to a person, on small simulated sites."""

import pytest

from tests.support.processes import cli
from tests.support.sites import write_site

pytestmark = pytest.mark.long

EVENT = "Event of Wed 15 Jul 2026, 19:00 to 20:00 CDT: asked for 4 kW, delivered "


def lines_of(*arguments, folder):
    done = cli(*arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def evening_event(folder):
    """In UTC, its event is on the next day."""
    return write_site(
        folder,
        site={"unit": "F", "timezone": "America/Chicago"},
        control={"period": "60s"},
        schedule={"recovery": "1h"},
        weather={"outdoor_c": 35},
        simulation={"devices": 15, "start": "2026-07-15T17:00"},
        events=[{"start": "2026-07-15T19:00", "duration": "1h", "shed_kw": 4}],
    )


def test_a_simulated_event_is_told_in_the_sites_unit_and_time(tmp_path):
    site = evening_event(tmp_path)
    assert lines_of("simulate", site, folder=tmp_path)[1].endswith("give --duration 4h.")
    lines = lines_of("simulate", site, "--duration", "4h", folder=tmp_path)
    assert lines[0].startswith("Run 2: 15 simulated homes, Wed 15 Jul 2026, 17:00 to 21:")
    assert lines[1].startswith(EVENT)
    assert any(line.startswith("Was a home harmed? ") for line in lines)
    assert "°F-hours" in "".join(lines)
    assert len(lines) < 10
    assert lines_of("report", site, folder=tmp_path)[:-1] == lines
    assert lines_of("settle", site, folder=tmp_path)[1] == lines[1]
    detail = "\n".join(lines_of("-v", "report", site, folder=tmp_path))
    assert "worst_excursion_f" in detail
    assert not [word for word in ("score_", "°C", "_c ") if word in detail]


def test_capacity_and_plan_answer_first(tmp_path):
    site = evening_event(tmp_path)
    capacity = lines_of("capacity", site, "--horizon", "1h", "--no-offer", folder=tmp_path)
    assert capacity[0].startswith("On Wed 15 Jul 2026, 17:00 CDT, at 95 °F outdoors, the 15 homes")
    plan = lines_of("plan", site, "--horizon", "4h", folder=tmp_path)
    assert plan[0].startswith("The best plan ")
    assert "The plan is for Wed 15 Jul 2026, 17:00 to 21:00 CDT." in plan


def test_a_regulation_run_gives_its_scores_with_the_pass_mark(tmp_path):
    reference = {"synthetic": True, "capacity": 0.3}
    site = write_site(tmp_path, reference=reference, simulation={"devices": 20})
    lines = lines_of("simulate", site, "--duration", "5m", folder=tmp_path)
    assert "synthetic regulation signal" in lines[1]
    assert lines[2].endswith("The pass mark is 0.75.")
    assert "cycle_p99_ms" not in "".join(lines)
