"""The `[plugins]` section."""

from pydantic import Field, field_validator

from hems_pv.config.base import Names, Section


class PluginsConfig(Section):
    enabled: Names = ()
    train_limit_s: float = Field(default=900, gt=0, le=7200)
    predict_limit_s: float = Field(default=5, gt=0, le=60)
    memory_limit_mib: int = Field(default=400, ge=64)

    @field_validator("enabled")
    @classmethod
    def _names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip().lower() for name in names if name.strip()))
