"""The error that the mathematics raises for input it cannot work with."""


class DataError(ValueError):
    """The data or parameters do not allow the calculation; the text is a sentence for a user."""
