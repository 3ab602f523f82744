"""What stands between an odd device and the network."""

from device_drivers.types import Setting
from sim_fallback.odd.firmware import Display, Firmware


class Bridge:
    """With the trait "echo" it serves a cache; without, the device's own state."""

    def __init__(self, firmware: Firmware) -> None:
        self._firmware = firmware
        self.caches = "echo" in firmware.quirks.traits
        self._cache = firmware.display()
        self.replayed: Display | None = None

    @property
    def shown(self) -> Display:
        if self.replayed:
            return self.replayed
        return self._cache if self.caches else self._firmware.display()

    @property
    def is_behind(self) -> bool:
        return self._cache != self._firmware.display()

    def refresh(self) -> bool:
        """The device itself has spoken. Returns whether that was news to the cache."""
        before, self._cache = self._cache, self._firmware.display()
        return self._cache != before

    def echo(self, write: float | Setting) -> None:
        """Believe a write just as it was sent."""
        cache = self._cache
        if not isinstance(write, Setting):
            cache = cache._replace(setpoint_c=write)
        elif not isinstance(write.meaning, str):
            if write.kind == "setpoint" and cache.other_c is not None:
                cache = cache._replace(other_c=write.meaning)
        elif write.kind == "programme" and cache.programme is not None:
            cache = cache._replace(programme=write.meaning)
        elif write.kind in ("mode", "switch"):
            cache = cache._replace(on=write.meaning != "off")
            if write.kind == "mode" and cache.on:
                cache = cache._replace(mode=write.meaning)
        self._cache = cache
