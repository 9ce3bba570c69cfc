"""Other names for one model's files and identifiers, so that a program can hold several."""

from __future__ import annotations

import re

from pyclass.errors import PyclassError

_OWN_NAMES = re.compile(
    r'\{"[^"\n]*", \d+\}'  # a user's text, as literals.name spells it, is matched to be left alone
    r"|\b(?P<upper>PC(?=_(?:MODEL|COLUMN|CATEGORY|INPUT|CLASS)_)|PYCLASS(?=_MODEL_H\b))"
    r"|\b(?P<lower>pc(?=_model_|_self_check\b|_window_check\b)|pyclass(?=_model\.|_check\.))"
)


def check_prefix(prefix: str) -> None:
    if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", prefix):
        raise PyclassError(
            f"--prefix {prefix!r} is no C identifier; use ASCII letters, digits and _, "
            "with no digit first"
        )
    if prefix.lower() in ("pc", "pyclass"):
        raise PyclassError(f"--prefix {prefix} belongs to an export with no prefix; give another")


def with_prefix(text: str, prefix: str | None) -> str:
    """Rename the model's identifiers in generated C or a file's name, but not the kernel's."""
    if prefix is None:
        return text
    return _OWN_NAMES.sub(
        lambda name: prefix.upper() if name["upper"] else prefix if name["lower"] else name[0], text
    )
