"""The error that the models raise for input that they cannot use."""


class DataError(ValueError):
    """The data or parameters do not allow the calculation; the text is a sentence for a user."""
