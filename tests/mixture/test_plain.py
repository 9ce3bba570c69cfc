"""Plain data that is packed and sealed in parts, against msgpack's own reader."""

import msgpack
from hypothesis import given
from hypothesis import strategies as st

from pyclass.mixture import plain
from pyclass.mixture.envelope import sealed_parts, unseal

LEAVES = st.none() | st.integers() | st.text() | st.binary() | st.tuples(st.integers())
VALUES = st.recursive(LEAVES, lambda v: st.lists(v) | st.dictionaries(st.text(), v), max_leaves=20)


@given(VALUES)
def test_parts_join_into_the_file_of_the_whole(value):
    data = b"".join(sealed_parts("state", {"state": plain.pack_in_parts(value), "after": 1}))
    assert msgpack.unpackb(data)["state"] == plain.pack(value)
    with unseal(data, "state", "memory") as entries:
        assert (plain.unpack(entries["state"]), entries["after"]) == (value, 1)
