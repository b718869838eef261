"""The one exception that commands show to the user as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""
