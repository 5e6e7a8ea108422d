"""A broker in pure Python, for machines without Mosquitto. It speaks MQTT 3.1.1 only.

`python -m hankelwatch.demo.embedded PORT` serves anonymous clients on loopback until it is ended.
"""

import asyncio
import sys
from typing import Any

from amqtt.broker import Broker


class _PatientBroker(Broker):  # type: ignore[misc]
    """amqtt acknowledges a message at once, and discards it if its sender leaves before its turn.

    On Python 3.13 that loses most of a burst. Here a client is gone only once all is passed on.
    """

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        disconnected = handler.wait_disconnect

        async def disconnected_and_drained() -> Any:
            packet = await disconnected()
            while not client_session.delivered_message_queue.empty():
                await asyncio.sleep(0.01)
            return packet

        handler.wait_disconnect = disconnected_and_drained
        await super()._client_message_loop(client_session, handler)


async def _serve(port: int) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = _PatientBroker(config)
    await broker.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
