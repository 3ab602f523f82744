"""Fill a template, with the filters that every report shares."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from controller.config.keys.degrees import (
    difference_in,
    message_in,
    shown_difference,
    shown_temperature,
)
from controller.reporting import wording
from controller.reporting.figures import shown_request
from controller.reporting.markets.baselines import NOT_CERTIFIED
from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.settlement.from_log import OURS
from device_drivers.endpoint import Unit


def render_page(template: str, unit: Unit = "C", **names: Any) -> str:
    """Everything is escaped, so users' text stays text. The filter `degrees` turns a difference of
    temperatures, or degree-hours, from °C into the `unit`, and `temperature` a temperature."""
    environment = Environment(
        loader=PackageLoader("controller.reporting"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters |= {
        "png": lambda data: f"data:image/png;base64,{base64.b64encode(data).decode()}",
        "number": wording.number,
        "percent": wording.percent,
        "counted": wording.counted,
        "degrees": lambda value_c: None if value_c is None else difference_in(unit, value_c),
        "temperature": lambda value_c: wording.unbroken(shown_temperature(value_c, unit)),
        "difference": lambda value_c: wording.unbroken(shown_difference(value_c, unit)),
        "unbroken": wording.unbroken,
        "in_unit": lambda message: message_in(unit, message),
        "request": lambda event: shown_request(event, unit),
    }
    environment.globals["degree"] = f"°{unit}"
    environment.globals |= {"ours": OURS, "not_certified": NOT_CERTIFIED, "pass_mark": PASS_MARK}
    return environment.get_template(template).render(names)
