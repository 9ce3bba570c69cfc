"""What the learner remembers, and how a search sees it."""

import math

import numpy as np
import pytest
from online_cases import mixture_of
from synthetic import blobs

from pyclass.kernel.passes import Records, RecordTerms, gather
from pyclass.online import tuning
from pyclass.online.compressed import CompressedData, estimate_overlap, simulate_records
from pyclass.online.memory import Memory, first_of_each

APART, CLOSE = [[0, 0], [20, 0]], [[0, 0], [2, 0]]


def empty_memory(mixture, half_life=math.inf):
    return Memory(0 * mixture.stats, RecordTerms(), 2, half_life)


@pytest.mark.parametrize(("n_columns", "most"), [(2, 24_576), (128, 6144), (1024, 1536)])
def test_a_wide_table_holds_fewer_records_but_still_some(n_columns, most):
    memory = Memory(np.empty(0), RecordTerms(), n_columns, math.inf)
    memory.add(np.zeros((most - 1, n_columns)))
    assert not memory.is_full
    memory.add(np.zeros((1, n_columns)))
    assert memory.is_full


def test_condensing_spares_a_rare_class_the_outliers_and_the_latest(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_KEPT", 100)
    mixture = mixture_of(APART)
    rare, common = np.vstack([blobs(APART[1:], 10)[0], [[0, 1e5]]]), blobs(APART[:1], 500)[0]
    memory = empty_memory(mixture)
    memory.add(np.vstack([rare, common]))
    memory.condense(mixture)
    np.testing.assert_array_equal(memory.recent()[0].values[::-1], np.vstack([rare, common[-89:]]))
    assert memory.summaries[:, 0] == pytest.approx([411, 0], abs=0.1)


def test_every_class_keeps_a_record_however_little_room_there_is():
    assert first_of_each(np.array([0, 0, 1, 2, 1]), 2).tolist() == [1, 0, 1, 1, 0]


def test_faded_records_are_condensed_and_no_weight_is_lost():
    mixture, values = mixture_of(CLOSE), blobs(CLOSE, 300)[0]
    memory = empty_memory(mixture, half_life=20)
    for part in np.split(values, 30):
        memory.add(part)
        memory.condense(mixture)
    records, _ = memory.recent()
    assert len(records.values) == math.ceil(20 * math.log2(100))
    held = gather(mixture.e_step(), records)
    every = gather(mixture.e_step(), Records(values, 0.5 ** (np.arange(600)[::-1] / 20)))
    stats = mixture.layout.sum_stats(held.stats, memory.summaries)
    np.testing.assert_allclose(stats, every.stats, rtol=1e-3, atol=1e-4)
    assert held.terms.entropy + memory.record_terms.entropy == pytest.approx(
        every.terms.entropy, rel=1e-3
    )


def compress(mixture, values):
    """The values as summaries, with one other record held."""
    old = mixture.adjust(gather(mixture.e_step(), Records(values)))
    simulated = simulate_records(mixture, old.stats, 256, np.random.default_rng(0))
    overlap = estimate_overlap(mixture, simulated, old.record_terms.entropy)
    return CompressedData(Records(np.zeros((1, 2))), old.stats, old.record_terms, overlap)


@pytest.mark.parametrize("centres", [APART, CLOSE])
def test_summaries_give_the_message_that_their_records_would(centres):
    mixture, values = mixture_of(centres), np.vstack([blobs(centres, 300)[0], [[0, 1e5]]])
    data, e_step = compress(mixture, values), mixture.e_step(overlaps=True)
    found, expected = data.run_pass(e_step), gather(e_step, Records(np.vstack([values, [[0, 0]]])))
    assert mixture.adjust(found).length == pytest.approx(mixture.adjust(expected).length, abs=0.1)
    np.testing.assert_allclose(found.overlap, expected.overlap, rtol=0.05, atol=0.01)
    assert data.n_rows == pytest.approx(601, abs=1)


def test_summaries_in_one_class_lose_the_entropy_between_them():
    mixture = mixture_of(CLOSE)
    data = compress(mixture, blobs(CLOSE, 300)[0])
    summaries, terms = data.summaries_for(mixture.with_classes([0]))
    assert summaries[:, 0] == pytest.approx([600], abs=0.1)
    assert 0 <= terms.entropy < 0.02 * data.record_terms.entropy


def test_a_summary_goes_to_the_subclass_that_fits_it():
    mixture = mixture_of(APART)
    data = compress(mixture, blobs(APART, [100, 200])[0])
    result = data.run_pass(mixture.with_classes([0]).e_step(subclasses=mixture.tables))
    assert result.sub_stats[:, 0] == pytest.approx([101, 200], abs=0.1)


def test_classes_that_hardly_overlap_are_not_given_a_large_entropy():
    mixture = mixture_of([[0, 0], [6, 0]])
    simulated = simulate_records(mixture, mixture.stats, 256, np.random.default_rng(0))
    assert 0 < estimate_overlap(mixture, simulated, entropy=1000).sum() < 50
