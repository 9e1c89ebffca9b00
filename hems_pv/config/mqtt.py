"""The `[mqtt]` section."""

from hems_pv.config.base import Host, Port, Section, Topic


class MqttConfig(Section):
    host: Host = "localhost"
    port: Port = 1883
    topic: Topic = "hems-pv"
