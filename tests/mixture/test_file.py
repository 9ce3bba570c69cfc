import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import mixed_table

import pyclass
from pyclass import Model
from pyclass.mixture.envelope import seal
from pyclass.mixture.file import from_bytes, to_bytes

TABLE, _ = mixed_table(2, seed=1, each=40)


@pytest.fixture(scope="module")
def saved():
    return to_bytes(pyclass.fit(TABLE)._stored)


def resealed(entries):
    kept = {k: v for k, v in entries.items() if k not in ("format", "version", "checksum")}
    return seal("model", kept, entries["version"])


def test_it_is_one_msgpack_map(saved):
    entries = msgpack.unpackb(saved)
    assert (entries["format"], entries["version"]) == ("pyclass-model", 3)
    assert resealed(entries) == saved == to_bytes(from_bytes(saved, "m"))


def test_a_file_cut_short_is_refused(saved):
    for size in [*range(40), *range(40, len(saved), 97), len(saved) - 1]:
        with pytest.raises(pyclass.PyclassError, match=r"^m: .*cut short"):
            from_bytes(saved[:size], "m")


def test_any_flipped_bit_is_refused(saved):
    for at in range(len(saved)):
        damaged = bytearray(saved)
        damaged[at] ^= 1 << at % 8
        with pytest.raises(pyclass.PyclassError, match=r"damaged|newer"):
            from_bytes(bytes(damaged), "m")


def test_a_later_version_is_refused_by_name(saved, tmp_path):
    (tmp_path / "m").write_bytes(msgpack.packb(msgpack.unpackb(saved) | {"version": 4}))
    with pytest.raises(pyclass.PyclassError, match=r"version 4.*upgrade"):
        pyclass.load(tmp_path / "m")


def test_other_files_are_refused(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    with pytest.raises(pyclass.PyclassError, match="not a pyclass model"):
        pyclass.load(tmp_path / "table.csv")
    with pytest.raises(pyclass.PyclassError, match="cannot read"):
        pyclass.load(tmp_path / "absent")


@pytest.mark.parametrize("field", range(8))
def test_a_size_that_overflows_is_refused(saved, field):
    entries = msgpack.unpackb(saved)
    sizes = np.frombuffer(entries["tables"]["sizes"], "<i4").copy()
    sizes[field] += 1 << 30
    entries["tables"]["sizes"] = sizes.tobytes()
    with pytest.raises(pyclass.PyclassError, match="damaged"):
        from_bytes(resealed(entries), "m")


def leaves(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from leaves(node[key])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.data())
def test_a_valid_checksum_over_nonsense_is_refused_or_harmless(saved, data):
    entries = msgpack.unpackb(saved)
    places = list(leaves(entries))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    if isinstance(node[key], bytes) and node[key]:
        at = 4 * data.draw(st.integers(0, len(node[key]) // 4 - 1))
        number = data.draw(st.sampled_from([-2, -1, 0, 1, 2, 3, 9, 1 << 16, (1 << 31) - 1]))
        node[key] = node[key][:at] + number.to_bytes(4, "little", signed=True) + node[key][at + 4 :]
    else:
        node[key] = data.draw(st.sampled_from([None, -1, 1 << 62, 0.5, "x", b"", [], {}]))
    try:
        model = Model(from_bytes(resealed(entries), "m"))
        assert len(model.classify(TABLE)) == 80
    except pyclass.PyclassError as error:
        assert str(error)
