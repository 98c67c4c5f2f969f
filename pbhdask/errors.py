"""The failures that users see as one line, without a traceback."""


class PbhdaskError(Exception):
    """Base of every failure whose message is meant for the user."""

    exit_code = 1


class InputError(PbhdaskError, ValueError):
    """A study, file or argument that cannot be used."""

    exit_code = 2


class RunError(PbhdaskError, RuntimeError):
    """A run that could not finish, or stored results that are not whole."""


class RangeWarning(UserWarning):
    """A fit is used outside the range for which it was made."""
