"""Which of several agents watches which monitor."""

import re
from dataclasses import dataclass
from hashlib import sha256

from hankelwatch.errors import InputError

MAX_SHARDS = 256
"""Finding a monitor's owner takes one hash per shard."""


@dataclass(frozen=True)
class Shard:
    """Agent number `index` of `count`, counted from 0."""

    index: int = 0
    count: int = 1

    def owner(self, monitor: str) -> int:
        """Return the shard that watches a monitor.

        Rendezvous hashing: adding a shard moves only the monitors that the new one takes. Models
        stay where they were learned, so this function must never change.
        """
        return max(range(self.count), key=lambda i: sha256(f"{i}/{monitor}".encode()).digest())

    def owns(self, monitor: str) -> bool:
        return self.owner(monitor) == self.index

    def qualify(self, name: str) -> str:
        """Return a name that tells this shard from the others that share its config."""
        return name if self.count == 1 else f"{name}-shard{self.index}"

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"


def parse_shard(text: str) -> Shard:
    """Read "I/N"."""
    match = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", text)
    if not match or not int(match[1]) < int(match[2]) <= MAX_SHARDS:
        raise InputError(
            f"{text[:40]!r} is not a shard: write I/N, with I counted from 0 and N at most "
            f'{MAX_SHARDS}, so that three agents are "0/3", "1/3" and "2/3"'
        )
    return Shard(int(match[1]), int(match[2]))
