"""The child process: the only place where the daemon lets plugin code run."""

import contextlib
import math
import os
import resource
import signal
import traceback
from collections.abc import Callable
from datetime import date
from pathlib import Path

from hems_pv.core.errors import InputError
from hems_pv.core.series import Span
from hems_pv.plugins import wire
from hems_pv.plugins.api import NotEnoughData
from hems_pv.plugins.registry import load_runner
from hems_pv.plugins.runner import BadForecast, PluginError, Runner, Trained
from hems_pv.plugins.states import load_state, save_state
from hems_pv.plugins.wire import Message

_TRAINING_NICENESS = 10
_ORPHAN_GRACE_S = 30


def _stored(runner: Runner, request: Message) -> Trained:
    stored = load_state(Path(request.fields["path"]), runner)
    if stored is None:
        raise NotEnoughData("its stored state is gone; it trains again tonight")
    return stored[0]


def _describe(runner: Runner, request: Message) -> Message:
    stored = load_state(Path(request.fields["path"]), runner)
    return Message({"role": runner.kind.role, "day": stored[1].isoformat() if stored else None})


def _train(runner: Runner, request: Message) -> Message:
    path = Path(request.fields["path"])
    try:
        trained = runner.train(wire.unpack_history(request))
    except NotEnoughData:
        # What it learned from has been forgotten, so the state must not return at a restart.
        with contextlib.suppress(OSError):
            path.unlink()
        raise
    try:
        save_state(path, runner, trained, date.fromisoformat(request.fields["day"]))
    except OSError as error:
        raise PluginError(f"cannot write {path}: {error.strerror}") from error
    return Message({"role": runner.kind.role})


def _day_ahead(runner: Runner, request: Message) -> Message:
    weather = wire.unpack_table("weather", request)
    span = Span(weather.start, weather.end, weather.slot_s)
    recent = wire.unpack_history(request)
    values = runner.day_ahead(_stored(runner, request), recent, weather, span)
    return Message(arrays={"values": values})


def _intraday(runner: Runner, request: Message) -> Message:
    recent = wire.unpack_history(request)
    return Message(arrays={"values": runner.ahead(_stored(runner, request), recent, recent.end)[0]})


def _irradiance(runner: Runner, request: Message) -> Message:
    weather = wire.unpack_table("weather", request)
    return Message(arrays={"values": runner.irradiance(_stored(runner, request), weather)})


_JOBS: dict[str, Callable[[Runner, Message], Message]] = {
    "describe": _describe,
    "train": _train,
    "day_ahead": _day_ahead,
    "intraday": _intraday,
    "irradiance": _irradiance,
}


def answer(request: Message) -> Message:
    """The reply's `outcome` is ok, waiting, bad-forecast, not-installed or failed."""
    try:
        runner = load_runner(request.fields["name"], wire.unpack_site(request))
        return _JOBS[request.fields["job"]](runner, request) | Message({"outcome": "ok"})
    except NotEnoughData as error:
        outcome, text = "waiting", str(error)
    except InputError as error:
        outcome, text = "not-installed", str(error)
    except Exception as error:
        outcome = "bad-forecast" if isinstance(error, BadForecast) else "failed"
        text = str(error if isinstance(error, PluginError) else PluginError.caused_by(error))
        return Message({"outcome": outcome, "text": text, "trace": traceback.format_exc()[-4000:]})
    return Message({"outcome": outcome, "text": text[:500]})


def _yield_to_daemon() -> None:
    """Be the first to go when memory runs out, and leave no core file on the card."""
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main() -> None:
    # The pipes move to private descriptors, so a plugin's print() or input() cannot touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    _yield_to_daemon()
    reply = Message()  # says that Python has started
    while True:
        replies.writelines(wire.encode(reply))
        replies.flush()
        if not requests.peek(1):
            return
        request = wire.decode(requests.read)
        # Ends a hung plugin even if the daemon has died and cannot.
        signal.alarm(math.ceil(request.fields["limit_s"]) + _ORPHAN_GRACE_S)
        if request.fields["job"] == "train":
            with contextlib.suppress(OSError):
                os.nice(_TRAINING_NICENESS)
        reply = answer(request)


if __name__ == "__main__":
    main()
