"""The errors that every layer raises, and how their messages show a user's text."""

import re

# A URL's password comes before an @ or is an option's value. It may fill the rest of its clause.
_PASSWORD = re.compile(
    r"(://[^/:\[\s]*:)(?:(?!: |, ).)*(?=@)"
    r"|([?&][\w.-]*(?:pass|pwd|secret|token)[\w.-]*=)(?:(?!: |; ).)*",
    re.DOTALL | re.IGNORECASE,
)


class PyclassError(Exception):
    """The base class of every error that pyclass raises on purpose."""

    def __str__(self) -> str:
        """Join the arguments, and hide the password of any URL in them."""
        return _PASSWORD.sub(r"\1\2***", ": ".join(map(str, self.args)))

    @property
    def reason(self) -> str:
        """The message without its place: what is wrong, and how to mend it."""
        return str(self)


class SourceError(PyclassError):
    """A fault at a known place in the input, such as a file or one of its lines."""

    def __init__(self, place: str, reason: str) -> None:
        super().__init__(place, reason)

    @property
    def reason(self) -> str:
        return str(self.args[1])


class RecordError(SourceError):
    """A fault in one record, without which the rest could be read."""


def quoted(text: str) -> str:
    """Quote a user's text for a message, and cut it to 60 characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
