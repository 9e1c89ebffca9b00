"""The `[[inverter]]` sections."""

from pydantic import Field

from hems_pv.config.base import Host, Port, Section


class InverterConfig(Section):
    profile: str = "sunspec"
    host: Host
    port: Port | None = None
    unit_id: int | None = Field(default=None, ge=0, le=255)


class PollingConfig(Section):
    interval_s: float = Field(default=10, ge=1, le=300)


class CurtailmentConfig(Section):
    export_limit_w: float | None = Field(default=None, ge=0)
