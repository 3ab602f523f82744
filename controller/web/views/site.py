"""The views of one running site."""

from controller.cycle.status import Context
from controller.scheduling.operator import Operator
from controller.web.views.devices import Devices
from controller.web.views.events import Events
from controller.web.views.history import History
from controller.web.views.status import FleetStatus


class Views:
    def __init__(self, context: Context, operator: Operator, links: list[str]) -> None:
        self.context, self.operator = context, operator
        self.fleet = FleetStatus(context, operator, links)
        self.devices = Devices(context, operator)
        self.history = History(context)
        self.events = Events(context, operator, self.history)
