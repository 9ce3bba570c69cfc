"""The `strptime` patterns that a time may be written in, judged by its shape.

A text's shape is the text with every digit as 0. A column has few shapes, however long it is.
"""

import re
from functools import lru_cache

from pyclass.formats.times.words import HALF_DAY, MONTH, WEEKDAY, ZONE

_SECONDS = r"(00?)(?:[.,:](0+))?"
_SEPARATOR = re.compile(r"\s+(?:at|um|-)\s|[\s,_:T-]", re.IGNORECASE)
# Each rule is a part of a time, the part that it must follow, an expression, and for each way to
# read it the directives of the expression's groups. The likeliest way comes first.
_RULES = [
    (part, after, f"(?i:{expression})(?!(?<=0)0)", ways.split())
    for part, after, expression, ways in (
        ("weekday", "", rf"({WEEKDAY})\b\.?", "a"),
        ("date", "", r"(0000)[-/.年](00?)[-/.月](00?)日?", "Ymd"),
        ("date", "", r"(0000)(00)(00)[T_ :-](00)(00)(?:(00)(?:[.,](0+))?)?", "YmdHMSf"),
        ("date", "", r"(0000)(00)(00)(?=[T_ ]00?:)", "Ymd"),
        ("date", "", r"(00?)/(00?)/(0000)", "mdY dmY"),
        ("date", "", r"(00?)/(00?)/(00)", "mdy dmy ymd"),
        ("date", "", r"(00?)(?:-|\. ?)(00?)(?:-|\. ?)(0000)", "dmY mdY"),
        ("date", "", r"^(00)\.(00)\.(00)$", "dmy mdy ymd HMS"),
        ("date", "", r"(?=00?-00?-|00\.00\.|\S+ 00?:)(00?)[-.](00?)[-.](00)", "dmy mdy ymd"),
        ("date", "", rf"(00?)(?:\.|st|nd|rd|th)?[-/ ]?({MONTH})\.?,?[-/ ]?(?:(0000)|(00))", "dbYy"),
        ("date", "", rf"(0000)[-/ ]?({MONTH})[-/ ]?(00?)", "Ybd"),
        ("date", "", rf"({MONTH})\.?[-/ ]+(00?)(?:st|nd|rd|th)?(?:,?[-/ ](0000))?", "bdY"),
        ("date", "", rf"^({MONTH})\.?[- ](0000)$", "bY"),
        ("date", "", r"^(0000)-(00)$", "Ym"),
        ("days", "", r"^(0+)(?: days?|\.(?=00:00:00))", "d"),
        ("clock", "date", rf"(00?):(00?):{_SECONDS}|(00)[.-](00)[.-]{_SECONDS}", "HMSfHMSf"),
        ("clock", "date", r"(?<=T)(00)(?:(00)(00)?)?(?!:)|(00?)(?=\s?[ap]m)", "HMSH"),
        ("clock", "", r"^(00?):(00)[.,](0+)", "MSf"),
        ("clock", "", r"(0{1,4}):(00)(?::(00)(?:[.,:](0+))?)?", "HMSf"),
        ("clock", "", r"(0{1,4})h ?(00?)m(?:in)?(?: ?(00?)s)?", "HMS"),
        ("half", "clock", rf"({HALF_DAY})(?![a-z])", "p"),
        ("offset", "clock", r"(z(?![a-z])|[-+]00?(?::?00)?)(?:\[[\w/]+\])?", "z"),
        ("zone", "clock", rf"({ZONE})(?![a-z])", "Z"),
        ("word", "clock", "uhr", "-"),
        ("year", "clock", r"(?<= )(0000)", "Y"),
    )
]


@lru_cache(maxsize=4096)
def formats_of(shape: str) -> tuple[str, ...]:
    """Return a shape's possible patterns. Of several, the first two swap day and month."""
    if shape.startswith("[") and shape.endswith("]") and "[" not in shape[1:]:
        return tuple(f"[{inner}]" for inner in formats_of(shape[1:-1]))
    formats, seen, at = [""], {""}, 0
    while at < len(shape):
        for part, after, expression, ways in _RULES:
            is_next = after in seen and part not in seen
            if is_next and (match := re.compile(expression).match(shape, at)):
                formats = [start + _directives(match, way) for start in formats for way in ways]
                seen |= {part, "clock"} if "%H" in formats[0] else {part}
                break
        else:
            match = _SEPARATOR.match(shape, at)
            if not (match and at and match.end() < len(shape)):
                return ()
            formats = [start + match[0] for start in formats]
        at = match.end()
    if "half" in seen:
        formats = [found.replace("%H", "%I") for found in formats]
    directives = re.findall("%.", formats[0].lower().replace("%z", ""))
    repeats = directives.count("%y") > 1 or directives.count("%d") > 1
    return tuple(formats) if seen & {"date", "clock"} and not repeats else ()


def _directives(match: re.Match[str], letters: str) -> str:
    """Return the matched text, with a directive in place of each group."""
    text, at = "", match.start()
    for group, letter in enumerate(letters, 1):
        if group <= match.re.groups and match[group]:
            text += f"{match.string[at : match.start(group)]}%{letter}"
            at = match.end(group)
    return text + match.string[at : match.end()]


@lru_cache(maxsize=256)
def date_part(pattern: str) -> str:
    """Return the part of a pattern that spells the date, or all of it if there is none."""
    match = re.search(r"%[YymdbBj](?:[^%]*%[YymdbBj])*日?", pattern)
    return match[0] if match else pattern
