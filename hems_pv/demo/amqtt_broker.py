"""Runs amqtt on loopback until killed: `python -m hems_pv.demo.amqtt_broker PORT`."""

import asyncio
import sys

from amqtt.broker import Broker

from hems_pv.demo.broker import LOOPBACK


async def _serve(port: int) -> None:
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(settings).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
