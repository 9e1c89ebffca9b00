"""The errors that reach the user. Each message names the cause and the cure."""


class HemsPvError(Exception):
    """A failure that is reported as a message, not a traceback."""

    exit_code = 1


class InputError(HemsPvError):
    """Bad usage, configuration or input: trying again will not help."""

    exit_code = 2


class StorageError(HemsPvError):
    """The state directory cannot be read or written at the moment."""
