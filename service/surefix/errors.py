"""The error that users can mend."""


class InputError(Exception):
    """Bad usage, configuration or data. The message names the cause; commands exit with 2."""
