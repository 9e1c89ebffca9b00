"""Reads the configuration file."""

import tomllib
from pathlib import Path

from hems_pv.config.root import Config


def load_config(path: Path) -> Config:
    """Raises InputError, naming each wrong key with the reason and a suggestion."""
    data = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    return Config.model_validate(data, context={"folder": path.absolute().parent})
