"""The `[http]` section."""

from hems_pv.config.base import Host, Port, Section


class HttpConfig(Section):
    host: Host = "127.0.0.1"
    port: Port = 8723
