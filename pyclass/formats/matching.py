"""Finding a schema's columns in a source: by name, or else by position."""

from dataclasses import replace

from pyclass.errors import SourceError
from pyclass.formats.batches import Header, listing
from pyclass.schema import Schema


def locate(schema: Schema, header: Header) -> list[int]:
    """Return the position in a source of each of the schema's columns, or raise an error."""
    names = [column.name for column in schema.columns]
    if added := header.added:  # these go by name, even where the rest go by position
        own = replace(
            schema,
            columns=tuple(column for column in schema.columns if column.name not in added),
            source_names=tuple(name for name in schema.source_names if name not in added),
        )
        places = iter(locate(own, header.without_added()))
        return [header.positions[name] if name in added else next(places) for name in names]
    found = {name: _place_of(name, schema, header) for name in names}
    absent = [name for name in names if found[name] is None]
    if header.named and not absent:
        return [position for position in found.values() if position is not None]
    if header.named and (schema.named or len(absent) < len(names)):
        raise SourceError(
            header.origin,
            f"no column {listing(absent)}, which the model needs; "
            f"add it, with empty cells if unknown (found {listing(header.names)})",
        )
    return locate_by_position(schema, len(header.names), header.origin)


def _place_of(name: str, schema: Schema, header: Header) -> int | None:
    """Find a column in any letter case, unless the model knows the other spelling too."""
    position = header.find(name)
    other = position is not None and header.names[position] != name
    return None if other and header.names[position or 0] in schema.source_names else position


def position_of(name: str, schema: Schema, header: Header) -> int | None:
    """Return the position in a source of a column that need not be in the schema, or None."""
    original = schema.source_names
    if name not in header.positions and not header.named and len(header.own_names) == len(original):
        return original.index(name) if name in original else None
    return header.find(name)


def locate_by_position(schema: Schema, width: int, origin: str) -> list[int]:
    """Place the columns in a source with no names: it has all that were fitted, or the used."""
    names = [column.name for column in schema.columns]
    original = {name: at for at, name in enumerate(schema.source_names)}
    if width == len(original) and all(name in original for name in names):
        return [original[name] for name in names]
    if width == len(names):
        return list(range(width))
    whole = f", or all {len(original)} that it was fitted on" if len(original) > len(names) else ""
    raise SourceError(
        origin, f"{width} columns; give the model's {len(names)} ({listing(names)}){whole}"
    )
