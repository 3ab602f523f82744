"""The page that compares a study's groups of runs."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.config.site import Site
from controller.reporting.figures import known_mean, plain
from controller.reporting.harm.assessment import simulated_harm
from controller.reporting.pages.plots import (
    BLUE,
    BROWN,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Chart,
    chart,
    legend,
    new_axes,
)
from controller.reporting.pages.rendering import render_page
from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.verdicts.comparisons import study_answer, unscored_study_answer
from controller.reporting.verdicts.harm import harm_answer

Row = dict[str, Any]

_SCORES = {"score_three_part": "Three-part score", "score_precision": "Precision score"}
_ERROR = {"rmse_kw": "RMS error, kW"}
_WRITES = {"writes_per_device_hour": "Writes per device-hour"}
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, GREY, BROWN, "#17becf", "#bcbd22")
_MOST_UPRIGHT_LABELS = 4


def write_study(result: Row, site: Site, duration_s: float | None, path: Path) -> None:
    runs, unit, reference = result["runs"], site.config.site.unit, site.config.reference
    seeds = len(runs) // len(result["groups"])
    groups = [
        group | _of_runs(runs[seeds * place : seeds * (place + 1)])
        for place, group in enumerate(result["groups"])
    ]
    regulating = bool(reference and reference.kind == "regulation")
    page = render_page(
        "study.html",
        unit,
        site=site.name,
        config=site.config,
        duration_s=duration_s,
        groups=groups,
        seeds=seeds,
        regulating=regulating,
        delivery=study_answer(groups) if regulating else unscored_study_answer(groups),
        harm=harm_answer(simulated_harm(runs), unit),
        bars=_bars(groups, (_SCORES if regulating else _ERROR) | _WRITES),
    )
    path.write_text(page, encoding="utf-8")


def _of_runs(runs: list[Row]) -> Row:
    errors_kw = np.array([run["rmse_kw"] for run in runs], dtype=float)
    return {"rmse_kw": plain(known_mean(errors_kw)), "harm": simulated_harm(runs)}


def _bars(groups: list[Row], titles: dict[str, str]) -> Chart:
    """A figure that is unknown has no bar."""
    labels = list(dict.fromkeys(f"{group['devices']}, {group['network']}" for group in groups))
    strategies = list(dict.fromkeys(group["strategy"] for group in groups))
    figure, panels = new_axes(2.2 * len(titles), rows=len(titles))
    width = 0.8 / len(strategies)
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        for place, strategy in enumerate(strategies):
            values = [group[key] for group in groups if group["strategy"] == strategy]
            places = np.arange(len(labels)) + (place + 0.5) * width - 0.4
            colour = _COLOURS[place % len(_COLOURS)]
            axes.bar(places, np.array(values, dtype=float), width, color=colour, label=strategy)
        if key in _SCORES:
            axes.axhline(PASS_MARK, color="black", lw=0.8, ls="--", label=f"Pass, {PASS_MARK}")
            axes.set_ylim(0, 1)
        axes.set_ylabel(title)
        axes.set_xlim(-0.7, len(labels) - 0.3)
    rotation = 0 if len(labels) <= _MOST_UPRIGHT_LABELS else 90
    panels[-1].set_xticks(range(len(labels)), labels, rotation=rotation)
    panels[-1].set_xlabel("Devices, network")
    legend(panels[0])
    return chart(figure)
