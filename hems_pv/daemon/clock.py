"""The clock, as the system gives it and as simulations inject it."""

import ctypes
import sys
import time
from pathlib import Path
from typing import Protocol

EARLIEST = 1_262_304_000  # 2010: a clock that shows less was never set

_TIME_ERROR = 5  # adjtimex's answer while the kernel's clock is not synchronised
_TIME_SERVICES = ("systemd/timesync", "chrony", "chronyd.pid", "ntpd.pid", "ntpsec", "openntpd")


class Clock(Protocol):
    def wall(self) -> float:
        """Unix seconds. May be wrong, and may jump."""

    def monotonic(self) -> float:
        """Seconds that never jump."""

    def synchronised(self) -> bool | None:
        """False while a time service has yet to set the clock; None if there is none to ask."""

    def sleep(self, seconds: float) -> None: ...


class SystemClock:
    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)  # counts a suspend too
        return time.monotonic()

    def synchronised(self) -> bool | None:
        adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        # A zeroed request only reads.
        state = adjtimex(ctypes.create_string_buffer(512)) if adjtimex else -1
        if 0 <= state < _TIME_ERROR:
            return True
        if state == _TIME_ERROR and any(Path("/run", name).exists() for name in _TIME_SERVICES):
            return False
        return None

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class SimulatedClock:
    """Moves only when told to. `error_s` is how far the wall clock is from the true time."""

    def __init__(self, start: float) -> None:
        self.true_time = float(start)
        self.error_s = 0.0
        self.has_time_service = True
        self._boot = self.true_time

    def advance(self, seconds: float) -> None:
        self.true_time += seconds

    def wall(self) -> float:
        return self.true_time + self.error_s

    def monotonic(self) -> float:
        return self.true_time - self._boot

    def synchronised(self) -> bool | None:
        return self.error_s == 0 if self.has_time_service else None

    def sleep(self, seconds: float) -> None:
        """Simulated devices need no pauses."""
