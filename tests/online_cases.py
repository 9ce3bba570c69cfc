"""Small models of round classes, for the tests of the learner's rules."""

from dataclasses import replace
from functools import cache

import numpy as np
from synthetic import blobs

from pyclass.kernel.passes import Records, gather
from pyclass.mixture.stored import SearchLog, StoredModel
from pyclass.online.review import first_model
from pyclass.schema import Column, Schema
from pyclass.search.settings import Settings


def model_of(centres, each=300):
    """Class k is at centre k, with unit spread, whether or not a search would choose that."""
    return _model_of(tuple(map(tuple, centres)), each)


def mixture_of(centres, each=300):
    return model_of(centres, each).mixture


@cache
def _model_of(centres, each):
    values, truth = blobs(centres, each)
    schema = Schema(tuple(Column(f"x{j}", "real", 0.001) for j in range(values.shape[1])))
    settings = Settings(max_classes=1, covariance="independent")
    mixture = first_model(schema, Records(values), [], settings).mixture
    mixture = replace(mixture.with_classes([0] * len(centres)), tags=tuple(range(len(centres))))
    for labels in (truth.astype(np.int32), None):
        mixture = mixture.adjust(gather(mixture.e_step(), Records(values, labels=labels)))
    tables = mixture.final_tables()
    return StoredModel(schema, mixture, tables, len(values), len(centres), log=SearchLog())
