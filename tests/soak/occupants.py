"""The people in a trial's homes. All but `__init__` runs on the emulator's thread."""

_UNCONFIRMED_S = 600


class Occupants:
    """Each chooses once. Nobody dials again to insist."""

    def __init__(self, fleet, rng, counts):
        self._fleet, self._rng, self._counts = fleet, rng, counts
        self._written_s = {}
        command = fleet.command

        def note_and_command(rows, settings, *more):
            for row, setting in zip(rows.tolist(), settings.tolist(), strict=True):
                for value_c in (setting, float(fleet.thermostats.setpoint_c[row])):
                    self._written_s[row, value_c] = fleet.now_s
            command(rows, settings, *more)

        fleet.command = note_and_command

    def turn_dial(self, row):
        """Of a plain device. A write already on its way can overwrite a choice before any report
        shows it, which no controller can detect; that moment is left out. So is a choice of the
        value that is showing, or of one that a write of the last ten minutes set or replaced: a
        fault may have kept that write unconfirmed."""
        thermostats = self._fleet.thermostats
        chosen_c = thermostats.occupant_c[row] + (2 if thermostats.occupant_c[row] < 24 else -2)
        if self._fleet.expects_command(row) or chosen_c == thermostats.setpoint_c[row]:
            return
        written_s = self._written_s.get((row, float(chosen_c)))
        if written_s is not None and self._fleet.now_s < written_s + _UNCONFIRMED_S:
            self._counts["occupant: left out, as a debt may be open"] += 1
            return
        self._fleet.turn_dial(row, chosen_c)
        self._counts["occupant"] += 1

    def stir(self, row):
        """In an odd home nothing is left out: someone acts, or the device does."""
        household = self._fleet.odd.households[row]
        if self._rng.random() < 0.6:
            household.act(self._rng.choice([-2.0, -1.0, 1.0, 2.0]))
        else:
            household.hasten()
        self._counts["odd: occupant or event"] += 1
