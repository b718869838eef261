"""The exceptions that commands show to the user as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and the cure."""


class PolicyError(RuntimeError):
    """A policy broke one of the rules in docs/adding-a-policy.md."""
