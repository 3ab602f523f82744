"""The houses of a GridLAB-D model as a plant. It needs the extra `gridlabd`."""

import contextlib
import re
import tempfile
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import gridlabd
import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.plants.rooms import PlantError, Rooms
from sim_fallback.plants.town import fahrenheit

# Unless something happens in each step, the houses run ahead of the clock, by tens of degrees.
_METRONOME = """\
module tape;
object collector {{
    group "class=house"; property "count(air_temperature)"; interval {step_s}; file "{file}";
}}
"""
_PLACED_FAULT = re.compile(r"^(?!.*seeded\.glm)(.+\.glm)\((\d+)\): (.+)", re.MULTILINE)
_ERROR = re.compile(r"^(?:ERROR|FATAL) +\[.*?\] : (.+)", re.MULTILINE)
_BTU_PER_KWH = 3412.0
_RUNNING = ("COOL", "HEAT", "AUX")


class GridlabdHouses:
    """The first houses of a model that have the kind of unit needed, one for each of `heating`.

    `write_model` is given a scratch folder, and returns the model's file. The plant begins
    `spin_up_s` after the model's own start.
    """

    def __init__(
        self,
        write_model: Callable[[Path], Path],
        heating: Bools,
        step_s: int,
        seed: int,
        spin_up_s: int = 0,
    ) -> None:
        self._scratch, self._heating = tempfile.TemporaryDirectory(), heating
        self._log = Path(self._scratch.name, "gridlabd.log")
        # Its process inherits this stream, and names a model's faulty line nowhere else.
        with self._log.open("w") as log, contextlib.redirect_stderr(log):
            self._simulation = gridlabd.GridLabD(verbose=True)
        self._simulation._verbose = False  # Or its progress is printed to our own stream.
        try:
            self._load(write_model(Path(self._scratch.name)).resolve(), step_s, seed)
            self._names = self._choose_houses()
        except PlantError:
            self.close()
            raise
        self._rated_kw: Floats | None = None
        if spin_up_s:
            start = datetime.fromisoformat(self._simulation.get_time()[1])
            end = start + timedelta(seconds=spin_up_s)
            self._check(self._simulation.step_to(end.isoformat())[0])

    def step(self, seconds: float, setpoint_c: Floats) -> Rooms:
        for row in np.flatnonzero(~np.isnan(setpoint_c)).tolist():
            name = "heating_setpoint" if self._heating[row] else "cooling_setpoint"
            value_f = round(fahrenheit(float(setpoint_c[row])), 4)
            self._check(self._simulation.set_property(self._names[row], name, value_f))
        try:
            self._check(self._simulation.step()[0])
        except RuntimeError as error:
            raise PlantError(self._complaint() or str(error)) from None
        air_f = self._numbers("air_temperature")
        if np.isnan(air_f).any():
            raise PlantError("a room's temperature is NaN, as when a climate has no tmyfile")
        if self._rated_kw is None:
            self._rated_kw = self._nameplates_kw()
        return Rooms(
            temperature_c=(air_f - 32) / 1.8,
            setpoint_c=(self._by_load("setpoint") - 32) / 1.8,
            running=np.isin(self._texts("system_mode"), _RUNNING),
            power_kw=self._numbers("hvac_load"),
            rated_kw=self._rated_kw,
        )

    def numbers_of(self, kind: str, name: str) -> dict[str, complex]:
        """A property of every object of a class, such as each `transformer`'s `power_out`."""
        return dict(self._simulation.get_properties_by_class(kind, name))

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # Its process has ended already.
            self._simulation.exit_gld()
        self._scratch.cleanup()

    def _load(self, model: Path, step_s: int, seed: int) -> None:
        simulation, scratch = self._simulation, Path(self._scratch.name)
        metronome = scratch / "metronome.glm"
        metronome.write_text(_METRONOME.format(step_s=step_s, file=scratch / "metronome.csv"))
        # A seed reaches a model's own draws only from the file that includes it; 0 takes the time.
        seeded = scratch / "seeded.glm"
        seeded.write_text(f'#set randomseed={seed % 2**31 + 1}\n#include "{model.name}"\n')
        try:
            self._check(simulation.set_working_directory(str(model.parent)))
            self._check(simulation.load_glm([str(seeded), str(metronome)]))
            if not simulation.get_objects_by_class("house"):
                raise PlantError("it has no object of the class house")
            simulation.set_stoptime("2037-01-01 00:00:00")
            self._check(simulation.setup_after_load())
            self._check(simulation.set_time_step(step_s))
        except RuntimeError as error:
            raise PlantError(self._complaint() or str(error)) from None

    def _choose_houses(self) -> list[str]:
        names = self._simulation.get_objects_by_class("house")
        cooling, heating = (
            self._simulation.get_properties_by_class("house", f"{load}_system_type", typed=False)
            for load in ("cooling", "heating")
        )
        if self._heating.all():
            names = [name for name in names if heating[name] in ("HEAT_PUMP", "RESISTANCE")]
        else:
            names = [name for name in names if cooling[name] != "NONE"]
        if len(names) < self._heating.size:
            load = "electric heating" if self._heating.all() else "cooling"
            key = "Lower devices" if names else "Check load"
            raise PlantError(
                f"it has {len(names)} houses with {load}, and the site has {self._heating.size} "
                f"devices. {key} under [simulation]"
            )
        return list(names[: self._heating.size])

    def _nameplates_kw(self) -> Floats:
        """With the fan. Cooling is rated at 95 °F, however warm it is at the start."""
        capacity_kw = self._numbers("design_cooling_capacity") / _BTU_PER_KWH
        cooling_kw = capacity_kw / self._numbers("cooling_COP").clip(min=1.0)
        own_kw = np.where(self._heating, self._numbers("heating_demand"), cooling_kw)
        return np.asarray(own_kw + self._numbers("fan_design_power") / 1000)

    def _texts(self, name: str) -> list[str]:
        values = self._simulation.get_properties_by_class("house", name, typed=False)
        return [values[house] for house in self._names]

    def _numbers(self, name: str) -> Floats:
        return np.array([text.partition(" ")[0] for text in self._texts(name)], dtype=float)

    def _by_load(self, name: str) -> Floats:
        if not self._heating.any():
            return self._numbers(f"cooling_{name}")
        heating, cooling = self._numbers(f"heating_{name}"), self._numbers(f"cooling_{name}")
        return np.where(self._heating, heating, cooling)

    def _check(self, code: int) -> None:
        if code:
            raise PlantError(self._complaint() or f"GridLAB-D refused it with code {code}")

    def _complaint(self) -> str:
        """The first fault that it has placed in a file, or else its first errors."""
        log = self._log.read_text(errors="replace")
        if placed := _PLACED_FAULT.search(log):
            return "line {1} of {0}: {2}".format(*placed.groups())
        return "; ".join([error for error in _ERROR.findall(log) if "seeded.glm" not in error][:2])
