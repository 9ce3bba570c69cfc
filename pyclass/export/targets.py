"""An export, laid out for a build system."""

from __future__ import annotations

from pyclass.export import amalgam, footprint, literals
from pyclass.export.prefix import with_prefix
from pyclass.mixture.stored import StoredModel

_NOTICE = "Written by `pyclass export`, which replaces this file each time."
C_STAMP = f"/* {_NOTICE} */\n".encode()
SCRIPT_STAMP = f"# {_NOTICE}\n".encode()


def arrange(
    target: str | None, files: dict[str, bytes], model: StoredModel, prefix: str | None
) -> dict[str, bytes]:
    """Lay out the files of a plain export for `target`, which is "arduino", "cmake" or None."""
    if target == "arduino":
        return _arduino_library(files, model, prefix)
    return files | _script("CMakeLists.txt") if target == "cmake" else files


def _script(name: str) -> dict[str, bytes]:
    return {name: SCRIPT_STAMP + amalgam.template(name, "").encode()}


def _arduino_library(
    files: dict[str, bytes], model: StoredModel, prefix: str | None
) -> dict[str, bytes]:
    """Lay out an Arduino library. All of `src` is compiled, so `example.c` goes in `extras`."""
    if prefix is None:  # or other models may share the kernel
        files = files | {"pyclass.c": _trimmed_for_avr(files["pyclass.c"], model)}
    extras = "example.c", with_prefix("pyclass_model.bin", prefix)
    placed = {f"{'extras' if name in extras else 'src'}/{name}": files[name] for name in files}
    name = f"{prefix}_score" if prefix else "score"
    sketch = {f"examples/{name}/{name}.ino": C_STAMP + _sketch(model, prefix).encode()}
    return placed | sketch | _script("library.properties")


def _trimmed_for_avr(kernel: bytes, model: StoredModel) -> bytes:
    """Leave unused code out on AVR, since a sketch cannot pass flags to its libraries."""
    defines = "".join(f"#define {part}\n" for part in footprint.spare_parts(model, False))
    return kernel.replace(C_STAMP, C_STAMP + f"#ifdef __AVR__\n{defines}#endif\n".encode(), 1)


def _sketch(model: StoredModel, prefix: str | None) -> str:
    tables = model.tables
    cases = "".join(
        f"    case {index}:\n        return F({literals.string(name)});\n"
        for index, name in enumerate(model.names)
    )
    generated = (
        f"static const bool IS_SEQUENCE = {int(model.kind == 'sequence')}, "
        f"HAS_DRIFT = {int(bool(tables.drift.size))};\n\n"
        "/* F keeps a name in flash. On AVR, pc_model_classes would be copied to RAM. */\n"
        "static const __FlashStringHelper *class_name(int32_t index) {\n"
        f'    switch (index) {{\n{cases}    }}\n    return F("");\n}}\n'
    )
    mark = "/* generated */\n"  # the prefix goes in first, so that it changes no user's text
    return with_prefix(amalgam.template("sketch.ino", mark), prefix).replace(mark, generated, 1)
