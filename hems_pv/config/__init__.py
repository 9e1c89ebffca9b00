"""The TOML configuration: pydantic models, one file per section, and their loader."""

from hems_pv.config.load import load_config
from hems_pv.config.root import Config

__all__ = ["Config", "load_config"]
