"""Finds learners through entry points, without importing any that is not asked for."""

import difflib
import importlib.util
import re
import shlex
import sys
from importlib.metadata import EntryPoint, entry_points

from hems_pv.core.errors import InputError
from hems_pv.core.site import Site
from hems_pv.plugins.api import Learner
from hems_pv.plugins.replay import Replay
from hems_pv.plugins.runner import PluginError, Runner

GROUP = "hems_pv.learners"
_ROLES = ("weather", "history", "intraday")
_NAME = re.compile(r"[a-z][a-z0-9_-]{0,31}")  # it names a file and a column of the history
_RESERVED = re.compile(r"default|persistence|slot[-_]ols|published.*|from_.*")


def available() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def find(name: str) -> EntryPoint:
    """Imports nothing. Raises InputError."""
    points = {point.value: point for point in entry_points(group=GROUP, name=name)}
    if not points:
        names = available()
        close = difflib.get_close_matches(name, names, n=1)
        hint = f'did you mean "{close[0]}"?' if close else "install the package that provides it."
        raise InputError(
            f'there is no plugin "{name}"; {hint} Installed: {", ".join(names) or "none"}'
        )
    if len(points) > 1:
        raise InputError(
            f'several packages provide the plugin "{name}" ({", ".join(points)}); uninstall one'
        )
    if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
        raise InputError(
            f'a plugin cannot be called "{name}"; its package must give it a name of up to 32 '
            "lower-case letters, digits, - and _ that no built-in model has"
        )
    return next(iter(points.values()))


def load_runner(name: str, site: Site) -> Runner:
    """Imports the plugin. Raises InputError if something must be installed, else PluginError."""
    point = find(name)
    try:
        kind = point.load()
    except Exception as error:
        raise PluginError.caused_by(error) from error
    if not (isinstance(kind, type) and issubclass(kind, Learner)):
        raise PluginError(f"{point.value} is no subclass of hems_pv.plugins.api.Learner")
    if getattr(kind, "role", None) not in _ROLES:
        raise PluginError(f"its role must be one of {', '.join(_ROLES)}")
    for module, requirement in kind.requires.items():
        if importlib.util.find_spec(module.partition(".")[0]) is None:
            command = shlex.join([sys.executable, "-m", "pip", "install", requirement])
            raise InputError(f'the plugin "{name}" needs {module}; install it with: {command}')
    return Runner(kind, site)


def load_learner(name: str, site: Site) -> Replay:
    """A plugin for the backtest, run in this process. Raises InputError."""
    try:
        return Replay(name, load_runner(name, site))
    except PluginError as error:
        raise InputError(f'the plugin "{name}" cannot be loaded: {error}; update it') from error
