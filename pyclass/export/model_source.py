"""The model and its names, as C."""

from __future__ import annotations

import zlib

from pyclass.export import amalgam, footprint, literals
from pyclass.export.preparing import Preparing
from pyclass.mixture.file import fingerprint, label_bytes
from pyclass.mixture.stored import StoredModel
from pyclass.schema import Column


def header(model: StoredModel, file: bytes, learning: bool) -> str:
    """Return `pyclass_model.h`: the buffers' sizes, and names for the columns and classes."""
    tables, preparing = model.tables, Preparing(model)
    sizes = {
        "SIZE": (len(file), "bytes"),
        "COLUMNS": (tables.layout.n_columns, "pc_real in a record"),
        "CLASSES": (tables.n_classes, "pc_real in the probabilities"),
        "WORK": (tables.score_work, "pc_real in the work of pc_score and pc_explain"),
        "WATCH_STATE": (max(tables.watch_state, 1), "pc_real in the state of pc_watch; never 0"),
        "PREPARE_STATE": (max(preparing.n_state, 1), "doubles for pc_model_prepare; never 0"),
    }
    if learning:
        sizes["LEARN_MEMORY"] = tables.single_learn_memory, "bytes for pc_learn_begin"
    if model.n_spares:
        sizes["SITE_MEMORY"] = tables.single_site_memory, "bytes for pc_site_begin"
        sizes["FIRST_NEW"] = model.issued - model.n_spares, "labels from here on are born on site"
    if windowing := model.windowing:
        sizes |= {
            "INPUTS": (len(model.inputs.columns), "numbers in a sample"),
            "WINDOW": (windowing.length, "samples in a window"),
            "HOP": (windowing.hop, "samples from one window to the next"),
            "WINDOW_MEMORY": (footprint.window_memory(model), "bytes for pc_window_begin"),
        }
    defines = [f"#define PC_MODEL_{key} {n} /* {what} */\n" for key, (n, what) in sizes.items()]
    if small := label_bytes(model):
        defines.append(
            "#ifdef PC_WITHOUT_ALARMS\n#undef PC_MODEL_SIZE\n#undef PC_MODEL_WORK\n"
            f"#define PC_MODEL_SIZE {len(small)}\n"
            f"#define PC_MODEL_WORK {footprint.label_work(model)}\n#endif\n"
        )
    defines.append(
        f"#define PC_MODEL_FINGERPRINT {fingerprint(model):#010x}u /* see pc_fingerprint */\n"
    )
    text = amalgam.template("model.h", "".join(defines) + _enumerations(model, preparing))
    # The guard's value tells a second inclusion from another model's header. The file's own
    # checksum is left out, as the CRC of bytes that end in their CRC is a constant.
    identity = zlib.crc32(file[:-4] + text.encode())
    return text.replace(" HEADER_CHECKSUM\n", f" {identity:#010x}u\n", 2)


def _enumerations(model: StoredModel, preparing: Preparing) -> str:
    names, columns = literals.Identifiers(), model.schema.columns
    places = [names.new("PC_COLUMN", column.name) for column in columns]
    text = _enumeration("Places in a record.", dict(enumerate(places)))
    for column, place in zip(columns, places, strict=True):
        prefix = place.replace("PC_COLUMN", "PC_CATEGORY", 1)
        if categories := [names.new(prefix, category) for category in column.categories]:
            text += _enumeration(f"Values for {place}.", dict(enumerate(categories)))
    if model.windowing:
        places = [names.new("PC_INPUT", column.name) for column in model.inputs.columns]
        text += _enumeration("Places in a sample.", dict(enumerate(places)))
    text += preparing.comment(places)
    labels = {number: names.new("PC_CLASS", model.name(number)) for number in model.numbers}
    return text + _enumeration("Values of a result's label.", labels)


def _enumeration(purpose: str, names: dict[int, str]) -> str:
    members = ",\n".join(f"    {name} = {value}" for value, name in names.items())
    return f"\n/* {purpose} */\nenum {{\n{members}\n}};\n"


def source(model: StoredModel, file: bytes) -> str:
    """Return `pyclass_model.c`: the model file's bytes, the names, and `pc_model_prepare`."""
    columns = model.schema.columns
    parts = [
        '#include "pyclass_model.h"',
        "#include <math.h>",
        _file(file, label_bytes(model)),
        *(
            f"static const pc_name categories_{j}[] = {_names(column.categories)};"
            for j, column in enumerate(columns)
            if column.categories
        ),
        "const pc_column pc_model_columns[PC_MODEL_COLUMNS] = "
        f"{literals.one_per_line(map(_column, range(len(columns)), columns))};",
        f"const pc_name pc_model_classes[PC_MODEL_CLASSES] = {_names(model.names)};",
    ]
    if model.windowing:
        places = {column.name: j for j, column in enumerate(columns)}  # to share their categories
        inputs = (_column(places.get(c.name, -1), c) for c in model.inputs.columns)
        parts.append(
            f"const pc_column pc_model_inputs[PC_MODEL_INPUTS] = {literals.one_per_line(inputs)};"
        )
    return "\n\n".join([*parts, Preparing(model).function()]) + "\n"


def _file(whole: bytes, small: bytes | None) -> str:
    head = "const unsigned char pc_model_file[PC_MODEL_SIZE] PC_FLASH ="
    text = f"{head} {literals.fill_lines(whole)};"
    if not small:
        return text
    return f"#ifdef PC_WITHOUT_ALARMS\n{head} {literals.fill_lines(small)};\n#else\n{text}\n#endif"


def _names(texts: tuple[str, ...]) -> str:
    return literals.one_per_line(map(literals.name, texts))


def _column(j: int, column: Column) -> str:
    categories = f"categories_{j}" if column.categories else "NULL"
    return f"{{{literals.name(column.name)}, {len(column.categories)}, {categories}}}"


def example(model: StoredModel) -> str:
    """Return `example.c`, a program that scores a CSV file written as the model's source was."""
    schema, dialect = model.inputs, model.inputs.dialect
    names = [column.name for column in schema.columns]
    places = {name: at for at, name in enumerate(schema.source_names)}
    if not places.keys() >= set(names):
        places = {name: at for at, name in enumerate(names)}
    constants = {
        "DELIMITER": ord(dialect.delimiter.replace(" ", ",")),
        "KEEP_CASE": int(dialect.keep_case),
        "QUOTE": ord(dialect.quote),
        "DECIMAL": ord(dialect.decimal),
        "HAS_LABELS": int(bool(model.labels)),
        "FITTED_WITH_NAMES": int(schema.named),
        "FITTED_WIDTH": len(places),
    }
    sentinels = [(j, text) for j, column in enumerate(schema.columns) for text in column.missing]
    owners, texts = zip((-1, ""), *sentinels, strict=True)  # C has no empty array
    arrays = {
        "pc_name SENTINELS": _names(texts),
        "int32_t SENTINEL_COLUMNS": literals.fill_lines(owners),
        "pc_name MISSING": _names(tuple(dict.fromkeys(("", *dialect.missing)))),
        "pc_name PIVOT": _names(model.schema.dialect.pivot or ("", "")),
        "int32_t FITTED_PLACES": literals.fill_lines(places[name] for name in names),
        "char MATCH_BY_VALUE": literals.fill_lines(int(name in schema.by_value) for name in names),
    }
    lines = [f"enum {{ {name} = {value} }};\n" for name, value in constants.items()]
    lines += [f"static const {name}[] = {items};\n" for name, items in arrays.items()]
    lines.append(f"static const pc_name BY = {literals.name(model.by or '')};\n")
    return amalgam.template("example.c", "".join(lines))
