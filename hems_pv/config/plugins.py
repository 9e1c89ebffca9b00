"""The `[plugins]` section."""

from hems_pv.config.base import Section


class PluginsConfig(Section):
    enabled: tuple[str, ...] = ()
