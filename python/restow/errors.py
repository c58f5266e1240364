"""What can go wrong. The messages are those of the command line."""


class Error(Exception):
    """Any error of restow."""


class InputError(Error, ValueError):
    """An experiment, a trace or an argument cannot be used, so trying again cannot help."""


class RunError(Error, RuntimeError):
    """A run or a batch went wrong."""


class FailedRunWarning(UserWarning):
    """Some runs of a batch failed. The others are in its results."""
