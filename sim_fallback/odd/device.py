"""One odd thermostat: its firmware, its bridge, and a twin that gets all but our writes."""

from collections.abc import Callable

from device_drivers.types import Setting
from sim_fallback.odd.blind_spots import Blindness, BlindSpots
from sim_fallback.odd.bridge import Bridge
from sim_fallback.odd.firmware import Display, Firmware
from sim_fallback.odd.quirks import Quirks
from sim_fallback.odd.truth import Difference, differences


class OddDevice:
    """`changed` is called after anything that may have changed it, with whether we did that.

    While `cut_off` is set, or `online` gives False, the bridge hears nothing from the device.
    `sent` lists our writes. Set `loses_next` to have the next one get no further than the bridge.
    Each choice and event returns why a controller cannot make it out, if that is so.
    """

    def __init__(
        self,
        quirks: Quirks,
        setpoint_c: float,
        heating: bool,
        grid: tuple[float, float],
        now: Callable[[], float],
        online: Callable[[], bool] = lambda: True,
        changed: Callable[[bool], None] = lambda by_us: None,
    ) -> None:
        self.quirks, self.cut_off, self.loses_next = quirks, False, False
        self.firmware, self.twin = (Firmware(quirks, setpoint_c, heating, grid) for _ in range(2))
        self.blind_spots = BlindSpots(self.firmware, self.twin, now)
        self.sent: list[float | Setting] = []
        self._bridge = Bridge(self.firmware)
        self._now, self._online, self._tell_of_change = now, online, changed
        self._repeats = 0  # True reports in a row that had nothing to settle.
        self._asked_s: float | None = None
        self._is_watched, self._is_heard = True, False

    @property
    def is_at_rest(self) -> bool:
        """Another report, or another answer, would change nothing."""
        return self._repeats >= 2 and not self.cut_off

    @property
    def has_news_for_bridge(self) -> bool:
        return self._bridge.is_behind

    @property
    def shown(self) -> Display:
        """What the network sees."""
        return self._bridge.shown

    def differences(self) -> list[Difference]:
        return differences(self.firmware, self.twin)

    def blindness(self) -> Blindness | None:
        """Why no controller could have avoided the present differences, if that is so."""
        return self.blind_spots.explain(self.differences())

    def distance_c(self, write: float | Setting) -> float:
        """Of a written set-point from the twin's, which under a cover is any of several."""
        twin = self.twin
        if not isinstance(write, Setting):
            return min(abs(write - setpoint_c) for setpoint_c in twin.setpoints_c)
        if isinstance(write.meaning, str) or twin.other_c is None:
            return 0.0
        return abs(write.meaning - twin.other_c)

    def send(self, write: float | Setting) -> None:
        """A write sets out. It may never arrive."""
        self.sent.append(write)
        self._repeats = 0
        self.blind_spots.note_sent(write)
        if self._bridge.caches and self.is_reachable:
            self._bridge.echo(write)
            self._changed(True)

    def receive(self, write: float | Setting) -> None:
        if self.loses_next:
            self.loses_next = False
            return
        self._repeats = 0
        if isinstance(write, Setting):
            self.blind_spots.note_landed(write, self._is_watched)
            self.firmware.write_setting(write)
        else:
            self.blind_spots.note_landed(round(write, 6), self._is_watched)
            self.firmware.write(write)
        if self.quirks.reports_writes:
            self.report()
        self._changed(True)

    def report(self) -> None:
        """The device tells the bridge its own state."""
        if not self.is_at_rest and self.is_reachable and self._bridge.refresh():
            self._tell_of_change(True)

    def answer(self) -> None:
        """It reports because a controller has asked."""
        if not self.is_at_rest and self.is_reachable:
            self._asked_s = self._now()
            self.report()

    def replay(self, old: Display | None) -> None:
        """A cloud shows this old state in place of the true one, until it is called with None."""
        self._bridge.replayed = old
        self._changed(True)

    def note_published(self, delay_s: float = 0.0, is_answer: bool = False) -> None:
        """What is `shown` has gone out, and reaches a controller within `delay_s`.

        Every report `is_answer` from a device that is known to have no bridge in between.
        """
        if self.is_at_rest:
            self.blind_spots.note_repetition()
            return
        if is_answer:
            self._asked_s = self._now()
        if self._is_watched and self.is_reachable and self.shown == self.firmware.display():
            self.blind_spots.note_report(self._asked_s, delay_s)
            self._asked_s, self._is_heard = None, True
            self._repeats = self._repeats + 1 if self.blind_spots.is_settled else 0

    def note_outage(self) -> None:
        """It has dropped off the network. Only a controller that has heard it can see that."""
        self._repeats = 0
        self.blind_spots.note_silence(of_controller=not self._is_heard)

    def note_watched(self, is_watched: bool) -> None:
        """A controller has started or stopped."""
        self._is_watched, self._repeats = is_watched, 0
        if not is_watched:
            self._is_heard = False
            self.blind_spots.note_silence(of_controller=True)

    def turn_dial(self, setpoint_c: float) -> Blindness | None:
        return self._happen(lambda firmware: firmware.turn_dial(setpoint_c), is_choice=True)

    def turn_other_dial(self, setpoint_c: float) -> Blindness | None:
        """The occupant sets the other end of the range."""
        return self._happen(lambda firmware: firmware.turn_other_dial(setpoint_c), is_choice=True)

    def choose_programme(self, follow: bool) -> Blindness | None:
        return self._happen(lambda firmware: firmware.choose_programme(follow), is_choice=True)

    def step_programme(self, setpoint_c: float) -> Blindness | None:
        return self._happen(lambda firmware: firmware.step_programme(setpoint_c), is_choice=True)

    def choose_mode(self, mode: str, switches_on: bool = True) -> Blindness | None:
        """The mode may be "off"."""
        return self._happen(lambda firmware: firmware.choose_mode(mode, switches_on))

    def switch(self, on: bool) -> Blindness | None:
        return self._happen(lambda firmware: firmware.switch(on))

    def start_feature(self, setpoint_c: float) -> Blindness | None:
        return self._happen(lambda firmware: firmware.start_feature(setpoint_c))

    def end_feature(self) -> Blindness | None:
        return self._happen(Firmware.end_feature)

    def cut_power(self) -> Blindness | None:
        return self._happen(Firmware.cut_power)

    def save_to_flash(self) -> None:
        self.firmware.save_to_flash()
        self.twin.save_to_flash()
        self._tell_of_change(True)

    @property
    def is_reachable(self) -> bool:
        return self._online() and not self.cut_off

    def _changed(self, by_us: bool) -> None:
        self._repeats = 0
        self._tell_of_change(by_us)

    def _happen(
        self, event: Callable[[Firmware], None], is_choice: bool = False
    ) -> Blindness | None:
        if not self.is_reachable:
            self.note_outage()
        before, self._repeats = self.blind_spots.moment(), 0
        event(self.firmware)
        event(self.twin)
        blindness = self.blind_spots.note_event(before, is_choice)
        is_news = (self.firmware.display(), self.twin.display()) != (before.device, before.twin)
        if is_news and self.quirks.reports_changes:
            self.report()
        self._changed(not is_news)
        return blindness
