"""A fleet beside its twin: the same houses, weather and people, left alone."""

import contextlib
import logging

import numpy as np

from device_drivers.types import Floats
from sim_fallback.audit import Totals
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.options import OWN_PLANTS

_log = logging.getLogger(__name__)

_SMOOTHED_OVER_S = 1800.0


def mean_kw(fleet: SimulatedFleet, start_s: float, end_s: float) -> float:
    """A fleet's true power, over a time that it has lived."""
    return float(np.interp(np.linspace(start_s, end_s, 4000), *fleet.auditor.trace()).mean())


class Twin:
    """Lives the fleet's time again, so make it when the run is over. Figures count from the
    start of the fleet's audit; what a house does by itself is taken from the whole run."""

    def __init__(self, fleet: SimulatedFleet) -> None:
        self._fleet, self._alone = fleet, fleet.left_alone()
        with contextlib.closing(self._alone):
            self._live_alone()
        if fleet.options.plant not in OWN_PLANTS and not self._began_alike():
            _log.warning(
                "The plant and its twin differed before the first write, so the figures against "
                "the twin are noise. Draw all chance from `seed`, and share no state between them."
            )

    def _began_alike(self) -> bool:
        ours, alone = self._fleet.auditor, self._alone.auditor
        count = ours.untouched_samples
        return bool(np.allclose(ours.trace()[:, :count], alone.trace()[:, :count], rtol=0.01))

    def _live_alone(self) -> None:
        fleet, alone = self._fleet, self._alone
        alone.advance(fleet.audit.since_s)
        usual_c = alone.auditor.excursions_c
        alone.begin_audit()
        alone.advance(fleet.now_s)
        self._at_end = alone.auditor.totals.copy()
        allowed_c = np.max([fleet.hardware.band_c, usual_c, alone.auditor.excursions_c], axis=0)
        self.pushed_out_c: Floats = np.maximum(fleet.auditor.excursions_c - allowed_c, 0.0)
        self.figures = {
            "energy_kwh": round(fleet.audit.energy_kwh, 3),
            "twin_energy_kwh": round(self._alone.audit.energy_kwh, 3),
            "twin_short_cycles": self._alone.audit.short_cycles,
            "pushed_out_c": round(float(self.pushed_out_c.max(initial=0.0)), 3),
            "caused_backup_calls": fleet.audit.caused_backup_calls,
        }
        self._alone.advance(fleet.now_s + _SMOOTHED_OVER_S / 2)

    def means_kw(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The fleet's true power, and the twin's."""
        return mean_kw(self._fleet, start_s, end_s), mean_kw(self._alone, start_s, end_s)

    def totals(self, start_s: float, end_s: float) -> tuple[Totals, Totals]:
        """The fleet's and the twin's between two marks, or up to the end of the run."""
        ours, alone = self._fleet.auditor, self._alone.auditor
        alone_at_end = alone.totals_at(end_s) if end_s <= self._fleet.now_s else self._at_end
        return (
            ours.totals_at(end_s) - ours.totals_at(start_s),
            alone_at_end - alone.totals_at(start_s),
        )

    def saved_kwh(self, start_s: float, end_s: float) -> float:
        """How much less the fleet drew than its twin."""
        end_s = min(end_s, self._fleet.now_s)
        fleet_kw, twin_kw = self.means_kw(start_s, end_s)
        return (twin_kw - fleet_kw) * (end_s - start_s) / 3600

    def response_kw(self, times_s: Floats) -> Floats:
        """The fleet's true power, less the twin's mean over the half hour around each time."""
        own_s, own_kw = self._fleet.auditor.trace()
        alone_s, alone_kw = self._alone.auditor.trace()
        ends_s = np.clip(times_s + np.array([[-0.5], [0.5]]) * _SMOOTHED_OVER_S, *alone_s[[0, -1]])
        energy = np.interp(ends_s, alone_s, alone_kw.cumsum() * (alone_s[1] - alone_s[0]))
        baseline_kw = (energy[1] - energy[0]) / (ends_s[1] - ends_s[0])
        return np.asarray(np.interp(times_s, own_s, own_kw) - baseline_kw)
