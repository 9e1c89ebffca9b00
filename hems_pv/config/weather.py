"""The `[weather]` section."""

from typing import Literal

from hems_pv.config.base import ConfigPath, Section


class WeatherConfig(Section):
    provider: Literal["open-meteo", "met-norway", "file", "none"] = "open-meteo"
    url: str | None = None
    path: ConfigPath | None = None
    models: tuple[str, ...] = ("best_match", "ecmwf_ifs025")
