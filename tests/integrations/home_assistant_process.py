"""Runs Home Assistant's core, with no network discovery, in its own environment.

Usage: FOLDER HTTP_PORT. Each line of input is a JSON list of a command and its arguments, and
is answered by a line of JSON. Warnings and errors go to FOLDER/warnings.log.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

import aiohttp
from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant import config as yaml_config
from homeassistant.helpers import aiohttp_client
from homeassistant.helpers.recorder import async_initialize_recorder
from homeassistant.setup import async_setup_component

COMPONENTS = ("homeassistant", "http", "auth", "api", "websocket_api", "recorder", "energy")


async def start(folder, port):
    # The HTTP client's usual resolver would start zeroconf, which is network discovery.
    aiohttp_client._async_make_resolver = lambda _: aiohttp.ThreadedResolver()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = await yaml_config.async_hass_config_yaml(hass)
    pasted = [key.split()[0] for key in config]
    config["http"] = {"server_host": ["127.0.0.1"], "server_port": port}
    config["recorder"] = {"commit_interval": 0}
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    async_initialize_recorder(hass)
    for name in (*COMPONENTS, *pasted):
        assert await async_setup_component(hass, name, config), name
    await hass.async_start()
    return hass


class Commands:
    def __init__(self, hass, port):
        self.hass = hass
        self.port = port

    async def states(self):
        return {state.entity_id: state.as_dict() for state in self.hass.states.async_all()}

    async def call(self, domain, service, data):
        await self.hass.services.async_call(domain, service, data, blocking=True)

    async def add(self, domain, answers):
        """Go through a config flow as a user does."""
        flows = self.hass.config_entries.flow
        step = await flows.async_init(domain, context={"source": "user"})
        if step["type"] == "form":
            if "other_settings" in step["data_schema"].schema:
                other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
                answers["other_settings"] = other
            step = await flows.async_configure(step["flow_id"], answers)
        if step["type"] == "create_entry":
            return {"entry": step["result"].entry_id}
        return {"problem": step.get("reason") or next(iter(step["errors"].values()))}

    async def reload(self, entry_id):
        return await self.hass.config_entries.async_reload(entry_id)

    async def websocket(self, message):
        """Ask as the frontend does."""
        user = await self.hass.auth.async_create_system_user("test", group_ids=["system-admin"])
        refresh_token = await self.hass.auth.async_create_refresh_token(user)
        token = self.hass.auth.async_create_access_token(refresh_token)
        url = f"http://127.0.0.1:{self.port}/api/websocket"
        async with aiohttp.ClientSession() as session, session.ws_connect(url) as link:
            await link.receive_json()
            await link.send_json({"type": "auth", "access_token": token})
            await link.receive_json()
            await link.send_json({"id": 1, **message})
            return await link.receive_json()


async def main(folder, port):
    hass = await start(folder, port)
    commands = Commands(hass, port)
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, *arguments = json.loads(line)
        print(json.dumps(await getattr(commands, name)(*arguments), default=str), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(filename=Path(sys.argv[1], "warnings.log"), level=logging.WARNING)
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
