"""The error that the command line shows as one message, without a traceback."""


class InputError(Exception):
    """Bad usage, config or data. The message says what happened, where, and what to do."""
