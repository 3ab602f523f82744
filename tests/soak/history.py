"""What happened in each home of an emulated fleet, to explain a trial that failed."""

import numpy as np


class History:
    """It watches each step. `short_cycled` has the plain homes with a caused short cycle."""

    def __init__(self, fleet):
        self._fleet, self._lines, self._states = fleet, [], {}
        self.short_cycled = set()
        command, command_setting, step = fleet.command, fleet.command_setting, fleet._step

        def note_command(rows, settings, *more):
            for row, setting in zip(rows.tolist(), settings.tolist(), strict=True):
                self.note(f"we send {setting:g}", row)
            command(rows, settings, *more)

        def note_setting(row, setting, *more):
            self.note(f"we send {setting.meaning}", row)
            command_setting(row, setting, *more)

        def note_step(*arguments):
            was_running, caused = fleet.thermostats.running.copy(), self._caused()
            step(*arguments)
            self._note_states()
            if self._caused() > caused:
                for row in np.flatnonzero(was_running != fleet.thermostats.running).tolist():
                    self.short_cycled.add(row)
                    self.note("A SHORT CYCLE, here or in a unit that switched at once", row)

        fleet.command, fleet.command_setting, fleet._step = note_command, note_setting, note_step

    def note(self, text, row=None):
        """With no row, it concerns every home."""
        self._lines.append((row, f"{self._fleet.now_s:7.0f}  {text}"))

    def of(self, row):
        return "\n".join(line for of_row, line in self._lines if of_row in (row, None))

    def _caused(self):
        return self._fleet.audit.caused_short_cycles - self._fleet.audit.caused_in_odd_devices

    def _note_states(self):
        fleet, thermostats = self._fleet, self._fleet.thermostats
        columns = (
            thermostats.setpoint_c,
            thermostats.occupant_c,
            thermostats.running,
            fleet.relay_closed,
        )
        for row, state in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            if device := fleet.odd.devices.get(row):
                state += (device.firmware.display(), device.twin.display(), device.shown)
            if state != self._states.get(row):
                self._states[row] = state
                self.note(_in_words(*state) + f" at {fleet.plant.houses.sensed_c[row]:.2f}", row)


def _in_words(setpoint_c, occupant_c, running, relay_closed, *displays):
    text = f"  set {setpoint_c:g}, occupant {occupant_c:g}"
    if displays:
        device, twin, shown = (" ".join(map(str, display.parts().values())) for display in displays)
        text = f"  device {device} | twin {twin} | shown {shown}"
    return text + (", running" if running else ", idle") + ("" if relay_closed else ", interrupted")
