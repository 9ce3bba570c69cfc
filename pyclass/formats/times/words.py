"""The names of months and zones. They do not depend on the locale."""

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
MONTHS = {
    name[:length]: number
    for language in _LANGUAGES
    for number, name in enumerate(language.split(), 1)
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # which begins two months
} | {"mrz": 3}

# Hours east of UTC. The American names are those of RFC 822.
ZONES = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
ZONES |= {"west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "mez": 1, "mesz": 2}
ZONES |= {"msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}

MONTH = "|".join(sorted(MONTHS, key=len, reverse=True))
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
ZONE = r"utc|mes?z|msk|[ecmp]t|[a-z]{2,3}t"
HALF_DAY = r"[ap](?:\.? ?m\.?)?"
