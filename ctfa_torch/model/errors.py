"""The exception for bad input."""


class InputError(ValueError):
    """Bad input. The message names the value, the limit and the remedy."""
