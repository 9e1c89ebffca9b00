"""The daemon's side of a child process: starts it, talks to it under limits, and kills it."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

from hems_pv.plugins.wire import Message, decode, encode

_START_LIMIT_S = 30  # for Python and numpy on a slow card; no plugin code runs in this time
_WATCH_MS = 100
_REPLY_LIMIT_BYTES = 4 << 20
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class ChildFailed(Exception):
    """The child gave no answer and must be killed. The text says why."""


def _resident_mib(pid: int) -> float:
    """0 where the system does not say."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except (OSError, ValueError, IndexError):
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


class Child:
    """A fresh interpreter, never a fork: a fork would inherit the locks of the daemon's threads.

    Only `interrupt` may be called from another thread.
    """

    def __init__(self, memory_limit_mib: int) -> None:
        """Raises OSError."""
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hems_pv.plugins.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a talkative plugin must not fill the journal
            env=environment,
            process_group=0,  # so that whatever the plugin starts is killed with it
        )
        assert self._process.stdin and self._process.stdout
        self._pipes = self._process.stdin, self._process.stdout
        self._requests, self._replies = (pipe.fileno() for pipe in self._pipes)
        os.set_blocking(self._requests, False)
        self._memory_limit_mib = memory_limit_mib
        self._ready = False
        self._interrupted = False
        self._limit_s = self._deadline = 0.0

    def ask(self, request: Message, limit_s: float) -> Message:
        """Raises ChildFailed."""
        try:
            if not self._ready:
                self._allow(_START_LIMIT_S)
                decode(self._read)
                self._ready = True
            self._allow(limit_s)
            for chunk in encode(request | Message({"limit_s": limit_s})):
                self._write(chunk)
            return decode(self._read)
        except (EOFError, OSError):
            raise ChildFailed(self._cause_of_death()) from None
        except ValueError:
            raise ChildFailed("its answer was garbled") from None

    def interrupt(self) -> None:
        """Kill the process at once, which makes a running or later `ask` fail promptly."""
        self._interrupted = True
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)

    def kill(self) -> None:
        self.interrupt()
        for pipe in self._pipes:
            pipe.close()
        # A process stuck on a dying card cannot be reaped; `subprocess` does it later.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)

    def _allow(self, limit_s: float) -> None:
        self._limit_s, self._deadline = limit_s, time.monotonic() + limit_s

    def _wait_for(self, descriptor: int, event: int) -> None:
        poller = select.poll()
        poller.register(descriptor, event)
        while True:
            if self._interrupted:
                raise ChildFailed("the daemon is stopping")
            if poller.poll(_WATCH_MS):
                return
            if time.monotonic() > self._deadline:
                raise ChildFailed(f"it did not finish within {self._limit_s:g} s")
            if _resident_mib(self._process.pid) > self._memory_limit_mib:
                raise ChildFailed(f"it needed more than {self._memory_limit_mib} MiB")

    def _write(self, chunk: bytes) -> None:
        rest = memoryview(chunk)
        while rest:
            self._wait_for(self._requests, select.POLLOUT)
            with contextlib.suppress(BlockingIOError):
                rest = rest[os.write(self._requests, rest) :]

    def _read(self, size: int) -> bytes:
        if size > _REPLY_LIMIT_BYTES:
            raise ValueError("too long")
        data = bytearray()
        while len(data) < size:
            self._wait_for(self._replies, select.POLLIN)
            if not (chunk := os.read(self._replies, size - len(data))):
                raise EOFError
            data += chunk
        return bytes(data)

    def _cause_of_death(self) -> str:
        try:
            code = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return "its process stopped answering"
        if code < 0:
            return f"its process crashed ({signal.strsignal(-code)})"
        return f"its process ended with exit code {code}"
