"""The people in a trial's homes. All but `__init__` runs on the emulator's thread."""

_UNCONFIRMED_S, _ROUNDED_WITHIN_S = 600, 60
_READ_TO_WRITE_S = 10
"""A quarter of a second, at the trials' speed."""


class Occupants:
    """Each chooses once. Nobody dials again to insist."""

    def __init__(self, fleet, rng, counts):
        self._fleet, self._rng, self._counts = fleet, rng, counts
        self._written_s, self._halves = {}, {}
        self.crossed, self._read_s = set(), {}
        command = fleet.command

        def note_and_command(rows, settings, *more):
            for row, setting in zip(rows.tolist(), settings.tolist(), strict=True):
                for value_c in (setting, float(fleet.thermostats.setpoint_c[row])):
                    self._written_s[row, value_c] = fleet.now_s
                self._note_crossing(row)
                if setting % 1:
                    self._halves[row] = setting, fleet.now_s
            command(rows, settings, *more)

        fleet.command = note_and_command

    def watch_reads(self, puppet):
        """Of a Modbus device, which tells nothing unless it is read."""
        points = puppet.points

        def note_and_answer():
            self._read_s[puppet.endpoint.row] = self._fleet.now_s
            return points()

        puppet.points = note_and_answer

    def _note_crossing(self, row):
        """A dial between the read before a write and that write shows in no report."""
        read_s = self._read_s.get(row, -_READ_TO_WRITE_S)
        dialled_s = self._fleet.thermostats.dialled_s[row]
        if read_s <= dialled_s and self._fleet.now_s < read_s + _READ_TO_WRITE_S:
            self.crossed.add(row)

    def turn_dial(self, row):
        """Of a plain device. A write already on its way can overwrite a choice before any report
        shows it, which no controller can detect; that moment is left out. So is a choice of the
        value that is showing, or of one that a write of the last ten minutes set or replaced: a
        fault may have kept that write unconfirmed. So is the whole degree next to a half that was
        written in the last minute, as a thermostat that rounds would report just the same."""
        own = self._fleet.thermostats
        chosen_c = own.occupant_c[row] + (2 if own.occupant_c[row] < 24 else -2)
        if self._fleet.expects_command(row) or chosen_c == own.setpoint_c[row]:
            return
        written_s = self._written_s.get((row, float(chosen_c)))
        if written_s is not None and self._fleet.now_s < written_s + _UNCONFIRMED_S:
            self._counts["occupant: left out, as a debt may be open"] += 1
            return
        half_c, half_s = self._halves.get(row, (0.0, 0.0))
        if abs(chosen_c - half_c) == 0.5 and self._fleet.now_s < half_s + _ROUNDED_WITHIN_S:
            self._counts["occupant: left out, as it looks like a rounded write"] += 1
            return
        self.crossed.discard(row)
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
