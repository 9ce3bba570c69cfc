"""A stage that the package does not have. One line adds it: see pipeline/test_new_stage.py."""

from pyclass.formats.views import DerivedBatch
from pyclass.pipeline.stage import Preparation


class FromFirst(Preparation):
    """Measures each column whose name ends in "_raw" from its first value in the run."""

    name = "from_first"

    def __init__(self, columns):
        self.columns = columns

    @classmethod
    def for_fit(cls, survey):
        columns = [name for name in survey.free if name.endswith("_raw")]
        return cls(columns) if columns else None

    def to_map(self):
        return {"columns": self.columns}

    def step(self, chunk, states):
        batch = chunk.batch
        values = batch.numbers([batch.header.find(name) for name in self.columns])[0]
        for number, rows in chunk.runs.parts() if batch.n_rows else ():
            values[rows] -= states.setdefault(number, values[rows][0].tolist())
        own = dict(zip(self.columns, values.T, strict=True))
        chunk.batch = DerivedBatch(batch.header, own, batch, batch.header.positions)
        return chunk
