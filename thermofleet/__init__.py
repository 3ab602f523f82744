"""Make a fleet of air conditioners follow a power target.

    run = thermofleet.simulate("site.toml", duration="20m", seed=3, strategy=Mine)
    run.summary["score_precision"]

Bad input raises `InputError`. Each name is imported when it is first used.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from controller.commissioning.identify import identify as identify
    from controller.config.site import Site as Site
    from controller.config.site import load_site as load_site
    from controller.errors import InputError as InputError
    from controller.experiments.experiment import experiment as experiment
    from controller.reporting.export_log import export as export
    from controller.reporting.randomized.detectable import detectable as detectable
    from controller.reporting.runs import Run as Run
    from controller.reporting.runs import load_run as load_run
    from controller.reporting.scoring.files import score as score
    from controller.reporting.settlement.settle import settle as settle
    from controller.studies.capacity import capacity as capacity
    from controller.studies.plans import plan as plan
    from controller.studies.simulation import simulate as simulate
    from estimator.devices import DeviceStates as DeviceStates
    from planner.strategy import Event as Event
    from planner.strategy import Freedom as Freedom
    from planner.strategy import Offset as Offset
    from planner.strategy import OnOff as OnOff
    from planner.strategy import Outlook as Outlook
    from planner.strategy import Policy as Policy
    from planner.strategy import Replanning as Replanning
    from planner.strategy import Settings as Settings
    from planner.strategy import Situation as Situation
    from planner.strategy import Strategy as Strategy
    from planner.strategy import Wish as Wish
    from sim_fallback.plants.rooms import Rooms as Rooms
else:
    _NAMES = {
        "controller.commissioning.identify": "identify",
        "controller.config.site": "Site load_site",
        "controller.errors": "InputError",
        "controller.experiments.experiment": "experiment",
        "controller.reporting.export_log": "export",
        "controller.reporting.randomized.detectable": "detectable",
        "controller.reporting.scoring.files": "score",
        "controller.reporting.runs": "Run load_run",
        "controller.reporting.settlement.settle": "settle",
        "controller.studies.capacity": "capacity",
        "controller.studies.plans": "plan",
        "controller.studies.simulation": "simulate",
        "estimator.devices": "DeviceStates",
        "planner.strategy": "Event Freedom Offset OnOff Outlook Policy Replanning "
        "Settings Situation Strategy Wish",
        "sim_fallback.plants.rooms": "Rooms",
    }
    _HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'thermofleet' has no attribute {name!r}")
        return getattr(_importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
