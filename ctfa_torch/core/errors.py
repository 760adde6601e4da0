"""The exception for bad input."""

from ..model.errors import InputError as InputError
