"""Planted blocks and trees are found, and none is invented."""

import numpy as np
import pytest
from synthetic import agreement, blobs

import pyclass
from pyclass.report.summary import summarise


def nodes(model):
    def walk(node):
        yield node
        for child in node.get("children", ()):
            yield from walk(child)

    return list(walk(summarise(model._stored)["tree"]))


def joint(node):
    return {frozenset(block) for block in node["blocks"] if len(block) > 1}


def held(node):
    return {name for block in node["blocks"] for name in block}


def leaves(node):
    return {node["class"]} if "class" in node else set().union(*map(leaves, node["children"]))


def planted_blocks(missing):
    records, truth = blobs([np.zeros(7), np.full(7, 6)], [600, 400])
    rng = np.random.default_rng(1)
    for k, block in ((0, [0, 1, 2]), (0, [4, 6]), (1, [2, 5])):
        records[np.ix_(truth == k, block)] += 1.5 * rng.normal(size=((truth == k).sum(), 1))
    records[rng.random(records.shape) < missing] = np.nan
    return records


@pytest.mark.parametrize("missing", [0, 0.25])
def test_each_class_finds_its_own_blocks(missing):
    records = planted_blocks(missing)
    model = pyclass.fit(records)
    found = {node["class"]: joint(node) for node in nodes(model) if "class" in node}
    assert found == {
        0: {frozenset({"x0", "x1", "x2"}), frozenset({"x4", "x6"})},
        1: {frozenset({"x2", "x5"})},
    }
    for covariance in ("independent", "full"):
        assert model.message_length < pyclass.fit(records, covariance=covariance).message_length


@pytest.mark.parametrize(("centres", "missing"), [([[0]], 0), ([[0], [9]], 0), ([[0], [9]], 0.2)])
def test_a_joint_attribute_is_found(centres, missing):
    rng = np.random.default_rng(0)
    reals, truth = blobs(centres, 600)
    first, other = rng.integers(4, size=(2, len(truth)))
    second = np.where(rng.random(len(truth)) < 0.85, (first + truth) % 4, other)
    columns = {"a": first, "noise": rng.integers(4, size=len(truth)), "b": second}
    table = {n: np.where(rng.random(len(c)) < missing, np.nan, c) for n, c in columns.items()}
    options = {"types": dict.fromkeys(columns, "categorical")}
    model = pyclass.fit(table | {"x": reals[:, 0]}, **options)
    assert model.n_components == len(centres)
    assert all(joint(node) == {frozenset("ab")} for node in nodes(model) if "class" in node)
    flat = pyclass.fit(table | {"x": reals[:, 0]}, covariance="independent", **options)
    assert model.message_length < flat.message_length


def planted_tree(seed):
    """Two families of three. Four columns tell the families apart, three the classes, two none."""
    rng = np.random.default_rng(seed)
    families = np.repeat([[0, 0, 0, 0], [5, -5, 4, 6]], 3, axis=0)
    own = np.transpose([rng.permutation(6) * 4 for _ in range(3)])
    return blobs(np.hstack([families, own, np.zeros((6, 2))]), 150, seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_tree_is_found(seed):
    records, truth = planted_tree(seed)
    model = pyclass.fit(records, hierarchy=True)
    found = model.predict(records)
    assert agreement(found, truth) > 0.98
    root = nodes(model)[0]
    assert held(root) == {"x7", "x8"}
    assert list(map(held, root["children"])) == [{"x0", "x1", "x2", "x3"}] * 2
    assert set(found[truth < 3]) in [leaves(child) for child in root["children"]]
    assert model.message_length < pyclass.fit(records, covariance="independent").message_length
    assert "│  └─ class" in model.report()


@pytest.mark.parametrize("seed", range(3))
def test_neither_is_invented(seed):
    rng = np.random.default_rng(seed)
    records, truth = blobs(np.transpose([rng.permutation(5) * 4 for _ in range(6)]), 200, seed=seed)
    table = {f"x{j}": column for j, column in enumerate(records.T)}
    table |= {f"c{j}": rng.choice([*"abc"], len(truth)) for j in range(3)}
    found = nodes(pyclass.fit(table, hierarchy=True))
    assert len(found) == 6
    assert not any(map(joint, found))
