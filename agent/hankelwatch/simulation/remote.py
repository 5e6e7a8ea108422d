"""Orders for a running simulator, and its replies, over the broker."""

import secrets
import time
from dataclasses import asdict

import orjson

from hankelwatch.bus import BrokerSettings, Subscriber
from hankelwatch.errors import InputError
from hankelwatch.simulation.attacks import ATTACK_KINDS
from hankelwatch.simulation.clocked import Order, Run
from hankelwatch.text import printable

ORDER_TOPIC = "hankelwatch/simulator/attack"
REPLY_TOPIC = "hankelwatch/simulator/reply"

_MAX_BYTES = 5000
"""Room for an order with the longest topic."""
_MAX_SECONDS = 1e10
"""Three centuries, which is for ever."""
_REPLY_SECONDS = 10.0
"""A simulator answers at once; this allows for a busy machine."""
_REPEAT_SECONDS = 4.0
"""Long enough that only an order which was missed is sent again."""


def send(
    broker: BrokerSettings, order: Order, topic: str | None = None, patience: float = _REPLY_SECONDS
) -> str:
    """Have a running simulator start an attack, and return its description of it.

    With a `topic`, only the simulator that publishes there obeys.
    """
    ticket = secrets.token_hex(8)
    message = orjson.dumps({"id": ticket, "topic": topic, **asdict(order)})
    with Subscriber(broker, [REPLY_TOPIC]) as client:
        deadline = time.monotonic() + patience
        while (left := deadline - time.monotonic()) > 0:
            # A simulator that is reconnecting misses an order. One that hears it twice starts anew.
            client.publish(ORDER_TOPIC, message)
            for _, payload, _, _ in client.receive(min(left, _REPEAT_SECONDS)):
                reply = _read(payload)
                if reply.get("id") == ticket:
                    detail = printable(str(reply.get("detail")))
                    if reply.get("started") is not True:
                        raise InputError(detail)
                    return detail
    which = f" with the topic {topic!r}" if topic else ""
    raise InputError(
        f"no simulator{which} answered on {broker.address}: start one with `hankelwatch simulate`"
    )


def obey(run: Run, topic: str, payload: bytes) -> tuple[bytes, str] | None:
    """Carry out an order, unless it is for another topic. Return the reply and a line to log."""
    fields = _read(payload)
    if fields.get("topic") not in (None, topic):
        return None
    try:
        started, detail = True, run.attack(_order(fields))
    except InputError as error:
        started, detail = False, str(error)
    reply = {"id": str(fields.get("id")), "started": started, "detail": detail}
    return orjson.dumps(reply), detail if started else f"refused an order: {detail}"


def _read(payload: bytes) -> dict[str, object]:
    try:
        fields = orjson.loads(payload) if len(payload) <= _MAX_BYTES else None
    except orjson.JSONDecodeError:
        return {}
    return fields if isinstance(fields, dict) else {}


def _order(fields: dict[str, object]) -> Order:
    kind, seconds, sensor, size = (fields.get(key) for key in ("kind", "seconds", "sensor", "size"))
    if (
        kind in ATTACK_KINDS
        and isinstance(seconds, int | float)
        and 0 < seconds <= _MAX_SECONDS
        and isinstance(sensor, str | None)
        and isinstance(size, int | float | None)
    ):
        return Order(kind, seconds, sensor, size)
    raise InputError("that is not a usable order: send one with `hankelwatch simulate --send`")
