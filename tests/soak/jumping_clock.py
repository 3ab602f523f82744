"""A wall clock that SIGUSR1 sets back and SIGUSR2 forward."""

import signal
import time

import time_machine


def install():
    clock = time_machine.travel(time.time(), tick=True).start()
    signal.signal(signal.SIGUSR1, lambda *_: clock.shift(-3600))
    signal.signal(signal.SIGUSR2, lambda *_: clock.shift(86400))
