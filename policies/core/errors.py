"""Commands show these exceptions to the user as a message, without a traceback."""


class InputError(ValueError):
    """The input is bad. The message names the cause and the cure."""


class PolicyError(RuntimeError):
    """A policy broke one of the rules in docs/adding-a-policy.md."""
