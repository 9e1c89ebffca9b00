"""The `[plugins]` section."""

from pydantic import Field, field_validator

from hems_pv.config.base import Section


class PluginsConfig(Section):
    enabled: tuple[str, ...] = ()
    train_limit_s: float = Field(default=900, gt=0, le=7200)
    predict_limit_s: float = Field(default=5, gt=0, le=60)
    memory_limit_mib: int = Field(default=400, ge=64)

    @field_validator("enabled", mode="before")
    @classmethod
    def _list(cls, names: object) -> object:
        """People write one name, or several with commas, without the brackets."""
        return names.split(",") if isinstance(names, str) else names

    @field_validator("enabled")
    @classmethod
    def _names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip().lower() for name in names if name.strip()))
