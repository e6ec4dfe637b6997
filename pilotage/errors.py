"""Failures that a user can act on. The command prints them without a traceback."""


class PilotageError(Exception):
    """The work could not be done."""

    exit_status = 1


class InputError(PilotageError):
    """A file, argument or installation is wrong."""

    exit_status = 2


class NoPlanError(PilotageError):
    """The mission has no valid plan, or none was found in the time allowed."""


class DeviceError(PilotageError):
    """A base or camera cannot be opened or has stopped working."""
