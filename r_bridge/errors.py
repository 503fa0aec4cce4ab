"""R's conditions, as Python's."""

from penci import PenciWarning


class RError(RuntimeError):
    """An error that R raised, in R's words."""


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package cannot be used. The message gives the command that mends it."""


class RWarning(PenciWarning):
    """A warning that R raised, in R's words."""
