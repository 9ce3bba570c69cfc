"""The error that every layer raises."""


class PyclassError(Exception):
    """The base of every error that pyclass raises on purpose."""
