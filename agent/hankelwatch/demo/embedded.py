"""A broker in pure Python, for machines without Mosquitto. It speaks MQTT 3.1.1 only.

`python -m hankelwatch.demo.embedded PORT` serves anonymous clients on loopback until it is ended.
"""

import asyncio
import sys

from amqtt.broker import Broker


async def _serve(port: int) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = Broker(config)
    await broker.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
