"""Gives hems-pv's forecast to the Energy dashboard, which MQTT sensors cannot feed."""

import logging
from dataclasses import dataclass, field

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryNotReady

from .const import CONF_TOPIC
from .hourly import wh_hours

_LOGGER = logging.getLogger(__name__)


@dataclass
class Latest:
    """The last forecast received; empty while hems-pv has none."""

    wh_hours: dict[str, int] = field(default_factory=dict)
    warned: bool = False

    @callback
    def receive(self, message: mqtt.ReceiveMessage) -> None:
        try:
            self.wh_hours = wh_hours(message.payload) if message.payload else {}
            self.warned = False
        except ValueError as error:
            # The last forecast stays: its times are absolute, so it cannot slip by a day.
            if not self.warned:
                _LOGGER.warning("Ignoring a message on %s: %s", message.topic, error)
            self.warned = True


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    if not await mqtt.async_wait_for_mqtt_client(hass):
        raise ConfigEntryNotReady("The MQTT integration is not available")
    entry.runtime_data = latest = Latest()
    topic = f"{entry.data[CONF_TOPIC]}/forecast"
    entry.async_on_unload(await mqtt.async_subscribe(hass, topic, latest.receive, encoding=None))
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    return True
