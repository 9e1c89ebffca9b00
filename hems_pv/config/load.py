"""Reads the configuration file."""

import os
import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from hems_pv.config.mistakes import describe
from hems_pv.config.root import Config
from hems_pv.core.errors import InputError
from hems_pv.core.text import read_text

_SYNTAX_CURES = (
    (r"[“”„‘’«»]", 'use straight quotes, as in host = "inverter.local"'),  # noqa: RUF001
    (r"[^\S \t]", "retype its spaces: one is a special kind, as pasted from a web page"),
    (r"=\s*-?\d+,\d", "write decimals with a point, as in 48.14"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r'=\s*".*\\', "put text that has backslashes in single quotes"),
    (r"=\s*-?[\d.]+\s*[a-zA-Z°%]+\s*(#|$)", "write the number without a unit"),
    (r"^\s*[\w.-]+\s*:", "write key = value, with an equals sign"),
    (r"""=\s*[^"'\[\s]""", 'put text in quotes, as in host = "192.168.1.20"'),
    (r"^\s*\[", "give each [section] once; only [[inverter]] repeats, with double brackets"),
)


def _syntax_cure(text: str, problem: str) -> str:
    """The line itself is never quoted, because it may hold a password."""
    if "overwrite" in problem:
        return "give each key and each [section] once; [[inverter]] repeats, with double brackets"
    number = re.search(r"line (\d+)", problem)
    lines = text.rstrip().split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    cures = (cure for pattern, cure in _SYNTAX_CURES if re.search(pattern, line))
    return next(cures, "each line is a [section], a # comment or key = value")


def load_config(path: Path) -> Config:
    """Raises InputError, naming each wrong key with the reason and a suggestion."""
    if not os.path.lexists(path):
        raise InputError(
            f"there is no configuration at {path}; write one with `hems-pv init`, or name yours "
            "with --config"
        )
    text = re.sub(r"\r+\n?", "\n", read_text(path))
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cure = _syntax_cure(text, str(error))
        raise InputError(f"{path} is not valid TOML: {error}; {cure}") from None
    try:
        return Config.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        mistakes = "".join(f"\n  {describe(mistake)}" for mistake in error.errors())
        raise InputError(f"{path} needs correcting:{mistakes}") from None
