"""Reads the configuration file."""

import os
from pathlib import Path

from pydantic import ValidationError

from hems_pv.config.mistakes import describe
from hems_pv.config.root import Config
from hems_pv.config.syntax import read_toml
from hems_pv.core.errors import InputError


def load_config(path: Path) -> Config:
    """Raises InputError, naming each wrong key with the reason and a suggestion."""
    if not os.path.lexists(path):
        raise InputError(
            f"there is no configuration at {path}; write one with `hems-pv init`, or name yours "
            "with --config"
        )
    data = read_toml(path)
    try:
        return Config.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        mistakes = "".join(f"\n  {describe(mistake)}" for mistake in error.errors())
        raise InputError(f"{path} needs correcting:{mistakes}") from None
