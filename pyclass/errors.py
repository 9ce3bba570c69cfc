"""The error that every layer raises, and how its messages show a user's text."""


class PyclassError(Exception):
    """The base of every error that pyclass raises on purpose."""


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
