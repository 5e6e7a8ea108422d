"""Waiting on a condition, and ports that stay free."""

import random
import socket
import time

PATIENCE = 60.0
"""Seconds. Generous, since only a failing test waits this long."""
_claims = []


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Return the first true result of `condition`. `what` may be a function, called on failure."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what() if callable(what) else what}")
        time.sleep(0.02)
    return result


def reserve_port():
    """Return a loopback port that nothing else takes, even while its server restarts.

    It lies below the range that the system hands out. Holding the UDP port of the same number
    keeps other test processes off it.
    """
    while True:
        address = ("127.0.0.1", random.SystemRandom().randrange(12000, 32000))
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(address)
            with socket.socket() as probe:
                probe.bind(address)
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return address[1]
