import pytest

from controller.config.site import database
from controller.service.runner import simulate
from db import schema
from db.log.queries import numbers
from tests.support.sites import make_site


def rebound_kw(folder, handback, period):
    """The peak above the baseline after an hour in which the target was zero."""
    folder.mkdir()
    (folder / "shed.csv").write_text("0:00:00,0\n0:30:00,0\n")
    site = make_site(
        folder,
        control={"warmup": "15m", "period": period, "handback": handback},
        reference={"kind": "power", "file": "shed.csv"},
        simulation={"devices": 500, "locks": False},
    )
    summary = simulate(site, 3600 + 2700)
    assert summary["short_cycles"] == 0
    assert summary["worst_excursion_c"] <= 1
    with database(site) as engine:
        cycles = numbers(engine, schema.cycles, 1, ["power_kw"])
    return cycles["power_kw"].max() - summary["baseline_kw"]


@pytest.mark.long
@pytest.mark.parametrize("period", ["20s", pytest.param("8s", marks=pytest.mark.slow)])
def test_handing_back_peaks_at_under_half_of_releasing_at_once(tmp_path, period):
    gentle_kw, at_once_kw = (
        rebound_kw(tmp_path / handback, handback, period) for handback in ("30m", "0s")
    )
    print(gentle_kw, at_once_kw)
    assert gentle_kw <= at_once_kw / 2
