"""The gauges for Prometheus."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from controller.alarms import STOPPING
from controller.web.views.groups import group_views
from controller.web.views.site import Views

_GAUGES = (
    "power_kw target_kw baseline_kw score_three_part score_precision "
    "devices heard running shifted rooms_outside"
)
_GROUP_GAUGES = ("load_kw", "quarter_hour_kw", "limit_kw", "baseline_kw", "held")
_MOST_LABELLED = 1000


class Metrics(Collector):
    def __init__(self, views: Views) -> None:
        self._views, self._context, self._alarms = views, views.context, views.context.alarms

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status = self._views.fleet.status()
        values = {name: status.get(name) for name in _GAUGES.split()}
        values |= {
            "alarms": len(active := self._alarms.active()),
            "healthy": self._views.fleet.health()["healthy"],
        }
        for name, value in values.items():
            if value is not None:
                yield GaugeMetricFamily(f"thermofleet_{name}", name.replace("_", " "), value)
        kinds = GaugeMetricFamily("thermofleet_active_alarms", "active alarms", labels=["kind"])
        counts = dict.fromkeys(STOPPING, 0) | Counter(notice.kind for notice in active)
        for kind, count in counts.items():
            kinds.add_metric([kind], count)
        yield kinds
        rooms = GaugeMetricFamily("thermofleet_room_celsius", "room temperature", labels=["device"])
        for device in self._views.devices.listed("", _MOST_LABELLED)["devices"]:
            if device.get("temperature_c") is not None:
                rooms.add_metric([device["name"]], device["temperature_c"])
        yield rooms
        groups = group_views(self._context)
        for name in _GROUP_GAUGES if groups else ():
            about = name.replace("_", " ")
            gauge = GaugeMetricFamily(f"thermofleet_group_{name}", about, labels=["group"])
            for group in groups:
                if group.get(name) is not None:
                    gauge.add_metric([group["name"]], group[name])
            yield gauge
