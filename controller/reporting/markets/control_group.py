"""A control group's load, scaled to the participants, and the checks that it is like them."""

from statistics import NormalDist

import numpy as np

from controller.config.keys.settlement import ControlGroup, Settlement
from controller.reporting.markets.days import Span
from controller.reporting.markets.history import Baseline, History
from controller.reporting.markets.readings import Readings, known_mean, known_share


class ScaledGroup:
    """The group at one event's hours. Row 0 is the event's day, and row n is n days earlier."""

    def __init__(
        self,
        rule: ControlGroup,
        rules: Settlement,
        history: History,
        span: Span,
        control: Readings | None,
    ) -> None:
        back = max(rule.look_back_days, rules.error_look_back_days)
        self.hours = hours = history.hours([span], back)
        self._rule, self._lacking = rule, _lacking(rule, control)
        self._kw = np.full_like(hours.kw, np.nan)
        if control and rule.participants and rule.homes:
            group_kw = control.over(hours.middles_s, hours.lengths_s, history.readings.step_s)
            self._kw = group_kw * rule.participants / rule.homes
        quiet = (
            (known_share(self._kw - hours.kw, hours.lengths_s) >= rules.min_coverage)
            & ~np.array(history.touching(history.excluded, [span], back))
            & ~np.array(history.on_event_days(span, back))
        )
        rows: list[int] = np.flatnonzero(quiet).tolist()
        kinds = history.kinds(span, back, saturdays_apart=False)
        self.quiet_rows = [row for row in rows if kinds[row] == kinds[0]]
        faults = self._size_faults() + self._faults([r for r in rows if r <= rule.look_back_days])
        self.caution = f"The control group fails the rules: {'; '.join(faults)}." if faults else ""

    def baseline(self, row: int) -> Baseline:
        if np.isnan(self._kw[row]).all():
            return Baseline(None, note=self._lacking or "The control group is not metered then.")
        return Baseline(self._kw[row])

    def _size_faults(self) -> list[str]:
        homes, fewest = self._rule.homes or 0, self._rule.min_homes
        return [f"it has {homes} homes, and needs {fewest}"] if homes < fewest else []

    def _faults(self, rows: list[int]) -> list[str]:
        """Bias and precision of the mean over the event's hours, on days without events."""
        rule, lengths_s = self._rule, self.hours.lengths_s
        if len(rows) < rule.validation_days:
            return [
                f"it can be validated on {len(rows)} days without events, "
                f"and needs {rule.validation_days}"
            ]
        load_kw = abs(float(known_mean(self.hours.kw[rows], lengths_s).mean()))
        if not load_kw:
            return ["it cannot be validated against a load of zero"]
        errors = known_mean(self._kw[rows] - self.hours.kw[rows], lengths_s) / load_kw
        bias = float(errors.mean())
        spread = NormalDist().inv_cdf((1 + rule.confidence) / 2) * np.sqrt(np.mean(errors**2))
        faults = []
        if abs(bias) > rule.max_bias:
            faults.append(f"its bias is {100 * bias:+.1f} %, beyond {100 * rule.max_bias:g} %")
        if spread > rule.max_error:
            faults.append(
                f"its error at {100 * rule.confidence:g} % confidence is {100 * spread:.1f} %, "
                f"beyond {100 * rule.max_error:g} %"
            )
        return faults


def _lacking(rule: ControlGroup, control: Readings | None) -> str:
    if control is None:
        return "It needs the load of a control group."
    if not (rule.participants and rule.homes):
        return "Set participants and homes under [settlement.caiso-control-group]."
    return ""
