"""How much one message may ask of the decoder."""

MAX_PAYLOAD_BYTES = 2 * 1024 * 1024
"""Room for a Sparkplug birth, or a gateway's batch, of some 20,000 tags. It also holds for a
compressed payload once it is inflated."""

MAX_DEPTH = 32
"""Levels of nesting. Plant formats use fewer than ten."""

MAX_ITEMS = 100_000
"""Readings, objects and unusable fields in one message, which bounds the time spent on it."""

MAX_LINE_LENGTH = 200_000
"""Characters in one line of line protocol, which is matched in one piece: some 10,000 fields."""

MAX_NAME_LENGTH = 256
"""Characters in a field path, or in the tags of a series. Names are kept, and become labels."""

MAX_MAGNITUDE = 1e100
"""No measurement is larger, and sums of squares of such values stay finite."""

MAX_HELD_BYTES = 4 * 1024 * 1024
"""Messages that one decoder keeps back, until it knows their order or how to read them."""

STEPS_BETWEEN_PAUSES = 100
"""Fields and objects read between two chances to let other work go first: under 10 ms."""

MAX_REMEMBERED = 20_000
"""Entries in a cache of topics. It is emptied when full, which costs only time."""

MAX_REMEMBERED_FIELDS = 200_000
"""Field names in a cache of payload shapes, likewise."""

MAX_SPARKPLUG_METRICS = 250_000
"""Metrics whose aliases are kept, over all edge nodes: ten times what one agent can watch."""
