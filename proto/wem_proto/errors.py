"""Errors that a command shows as a plain message, with the exit status that goes with each."""


class WemError(Exception):
    """The work could not be done. The message names the cause and the remedy."""

    exit_status = 1


class InputError(WemError):
    """The user's arguments or files are wrong."""

    exit_status = 2
