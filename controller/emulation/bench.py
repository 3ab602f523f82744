"""`emulate`: serve a site's devices and meters from the simulator."""

import contextlib
import logging
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.config.capabilities import require_library
from controller.config.feeds.series import Feeds, Playback, scenario_epoch_s
from controller.config.keys.schema import Config
from controller.config.site import Site, changed
from controller.errors import InputError
from controller.fleet.groups import Groups
from controller.inputs.series import read_series
from controller.inputs.synthetic import synthetic_signal
from controller.inputs.times.timeline import ReadOptions
from controller.service.loop import stop_on_signals
from controller.service.plants.built_in import build_plant
from controller.service.twin_results import beside_twin
from device_drivers.link import LinkError
from device_drivers.types import Ints
from sim_fallback.emulator.bench import Bench, ServedLink
from sim_fallback.options import PAPER_PLANTS

if TYPE_CHECKING:
    from sim_fallback.emulator.openadr_server import OpenAdrServer

_log = logging.getLogger(__name__)


def make_bench(
    site: Site,
    speed: float = 1.0,
    seed: int | None = None,
    signal: Callable[[float], float] | None = None,
) -> Bench:
    """Refuses any address but loopback, where made-up states could reach a real site's broker."""
    if not site.config.devices:
        raise InputError(f"{site.path}: there are no [[devices]] to emulate.")
    links = []
    for name, endpoints in site.wiring.by_link.items():
        url = site.urls[name]
        if not (url.is_loopback or url.is_serial):
            raise InputError(
                f"{site.path}: links.{name}: emulate serves 127.0.0.1 only, not {url}."
            )
        require_library(url)
        links.append(ServedLink(url, endpoints, site.credentials(name)))
    weather_only = changed(site, reference=None)
    feeds = Feeds(weather_only, scenario_epoch_s(site), dry=True)
    seed = site.config.simulation.seed if seed is None else seed
    plant = build_plant(site, feeds.outdoor_c, seed, twins=True, extra=False)
    return Bench(plant, links, speed, signal, _behind_meters(site.config))


def _behind_meters(config: Config) -> dict[int, Ints]:
    """A group's meter sees its homes. The other meters share all homes evenly."""
    everyone, groups = np.arange(len(config.devices)), Groups.of(config, len(config.devices))
    owners = {group.meter: name for name, group in config.groups.items()}
    shared = [meter.name for meter in config.meters if meter.name not in owners]
    return {
        row: everyone[groups.homes_in([owners[meter.name]])]
        if meter.name in owners
        else everyone[shared.index(meter.name) :: len(shared)]
        for row, meter in enumerate(config.meters)
    }


def signal_to_publish(site: Site, source: str, step_s: float) -> Callable[[float], float]:
    """A file, or "synthetic", played from the emulator's start and then again."""
    if not (site.config.reference and site.config.reference.topic):
        raise InputError(f"{site.path}: --signal needs a [reference] with link and topic.")
    if source == "synthetic":
        return Playback(synthetic_signal(), 0.0, math.inf, synthetic=True).at
    series = read_series(Path(source), ReadOptions(step_s=step_s, zone=site.zone))
    playback = Playback(series, float(series.times_s[0]), math.inf)
    return lambda now_s: playback.at(now_s % playback.end_s)


def emulate_server(
    server: "OpenAdrServer", speed: float, duration_s: float | None
) -> dict[str, Any]:
    """For a site whose homes are all simulated by the service itself."""
    stop = threading.Event()
    with stop_on_signals(stop.set), server.serving():
        _log.info("Ready: serving OpenADR 3 at %s. Stop with Ctrl-C.", server.url)
        stop.wait(duration_s / speed if duration_s else None)
    return _exchanged_with(server)


def _exchanged_with(server: "OpenAdrServer") -> dict[str, Any]:
    return {f"openadr_{kind}": len(objects) for kind, objects in server.objects.items()}


def emulate(
    site: Site, bench: Bench, duration_s: float | None, server: "OpenAdrServer | None" = None
) -> dict[str, Any]:
    """Serve until stopped, and return what really happened to the fleet."""
    stop, fleet = threading.Event(), bench.fleet
    serving = server.serving() if server else contextlib.nullcontext()
    with stop_on_signals(stop.set), contextlib.closing(fleet), serving, bench:
        _log.info("Ready: serving %d simulated devices. Stop with Ctrl-C.", fleet.size)
        while not stop.wait(0.1) and fleet.now_s < (duration_s or math.inf):
            if not bench.alive:
                raise bench.failure or LinkError("the emulator has stopped by itself.")
    is_twinned = fleet.options.plant not in ("realistic", *PAPER_PLANTS) or site.config.events
    summary = {
        "devices": fleet.size,
        "duration_s": fleet.now_s,
        "starts": fleet.audit.starts,
        "short_cycles": fleet.audit.short_cycles,
        "caused_short_cycles": fleet.audit.caused_short_cycles,
        "worst_excursion_c": round(fleet.audit.worst_excursion_c, 3),
        "left_shifted": int(fleet.shifted.sum()),
        "left_shifted_devices": bench.shifted_names(),
        "worst_offset_c": round(fleet.audit.worst_offset_c, 3),
    } | (beside_twin(site, fleet) if is_twinned else {})
    return summary | (_exchanged_with(server) if server else {})
