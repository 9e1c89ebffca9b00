"""Asks for the topic, and checks that a hems-pv publishes under it."""

import asyncio
from typing import Any

import voluptuous as vol
from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigFlow, ConfigFlowResult
from homeassistant.core import HomeAssistant, callback

from .const import CONF_TOPIC, DEFAULT_TOPIC, DOMAIN

_PATIENCE_S = 10


async def _problem(hass: HomeAssistant, topic: str) -> str | None:
    """The key of what is wrong with a topic. A hems-pv's `status` is retained there."""
    try:
        mqtt.valid_publish_topic(topic)
    except vol.Invalid:
        return "invalid_topic"
    heard = asyncio.Event()

    @callback
    def receive(_message: mqtt.ReceiveMessage) -> None:
        heard.set()

    unsubscribe = await mqtt.async_subscribe(hass, f"{topic}/status", receive, encoding=None)
    try:
        await asyncio.wait_for(heard.wait(), _PATIENCE_S)
    except TimeoutError:
        return "not_found"
    finally:
        unsubscribe()
    return None


class HemsPvConfigFlow(ConfigFlow, domain=DOMAIN):
    VERSION = 1

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if not await mqtt.async_wait_for_mqtt_client(self.hass):
            return self.async_abort(reason="mqtt_missing")
        topic, errors = DEFAULT_TOPIC, {}
        if user_input is not None:
            topic = user_input[CONF_TOPIC].strip().rstrip("/")
            self._async_abort_entries_match({CONF_TOPIC: topic})
            problem = await _problem(self.hass, topic)
            if problem is None:
                return self.async_create_entry(title=topic, data={CONF_TOPIC: topic})
            errors[CONF_TOPIC] = problem
        schema = vol.Schema({vol.Required(CONF_TOPIC, default=topic): str})
        return self.async_show_form(step_id="user", data_schema=schema, errors=errors)
