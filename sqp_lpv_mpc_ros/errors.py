"""The package's exceptions."""


class Error(Exception):
    """Base of every error that this package raises on purpose. The message is for the user."""


class InputError(Error, ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause."""


class InputWarning(UserWarning):
    """A file or setting can be used, but is probably not what was meant."""


class SetupError(Error):
    """Something is missing from the installation. The message says how to get it."""


class RunError(Error):
    """The input was good, but the work could not be finished."""
