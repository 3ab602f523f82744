"""The page that compares a study's groups of runs."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.config.site import Site
from controller.reporting.pages.plots import legend, new_axes, png
from controller.reporting.pages.run import render_page
from controller.reporting.scoring.scores import PASS_MARK

_PANELS = {
    "score_three_part": "Three-part score",
    "score_precision": "Precision score",
    "writes_per_device_hour": "Writes per device-hour",
}


def write_study(result: dict[str, Any], site: Site, duration_s: float | None, path: Path) -> None:
    groups = result["groups"]
    labels = list(dict.fromkeys(f"{group['devices']}, {group['network']}" for group in groups))
    strategies = list(dict.fromkeys(group["strategy"] for group in groups))
    figure, panels = new_axes(6.6, rows=len(_PANELS))
    width = 0.8 / len(strategies)
    for axes, (key, title) in zip(panels, _PANELS.items(), strict=True):
        for place, strategy in enumerate(strategies):
            values = [group[key] or 0 for group in groups if group["strategy"] == strategy]
            places = np.arange(len(labels)) + (place + 0.5) * width - 0.4
            axes.bar(places, values, width, label=strategy)
        if key.startswith("score"):
            axes.axhline(PASS_MARK, color="black", linewidth=0.8, linestyle="--", label="Pass")
            axes.set_ylim(0, 1)
        axes.set_ylabel(title)
        axes.margins(x=0.02)
    panels[-1].set_xticks(range(len(labels)), labels)
    panels[-1].set_xlabel("Devices, network")
    legend(panels[0])
    seeds = len(result["runs"]) // len(groups)
    page = render_page(
        "study.html",
        site.config.site.unit,
        site=site.name,
        config=site.config,
        duration_s=duration_s,
        groups=groups,
        seeds=seeds,
        picture=png(figure),
    )
    path.write_text(page, encoding="utf-8")
