"""Each form of the report, by name."""

import json
from collections.abc import Callable

from pyclass.mixture.stored import StoredModel
from pyclass.report.page import page
from pyclass.report.summary import summarise
from pyclass.report.text import full_report

FORMS: dict[str, Callable[[StoredModel], str]] = {
    "text": lambda model: full_report(summarise(model)),
    "json": lambda model: json.dumps(summarise(model), indent=1, allow_nan=False) + "\n",
    "html": page,
}
