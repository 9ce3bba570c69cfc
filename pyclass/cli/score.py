"""Give each record's class, and how unusual it is."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from pyclass.api.arguments import positive, whole
from pyclass.api.progress import Meter
from pyclass.cli import events, flags
from pyclass.cli.console import output, say_note
from pyclass.cli.keeper import Keeper
from pyclass.cli.reloading import ModelFile
from pyclass.cli.results import ResultFormat
from pyclass.extras import optional
from pyclass.files import sole_writer
from pyclass.formats.files import line_format
from pyclass.formats.paths import expand_glob, is_tape
from pyclass.outputs import EVENTS, PAGE, REJECTS, RESULTS, STATE, check_outputs
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.results import results
from pyclass.pipeline.scoring import ALARM_RATE, Score
from pyclass.pipeline.stage import Stage, States
from pyclass.records.options import TimeOptions
from pyclass.report.timeline import Timeline
from pyclass.transports.urls import is_url

# Alarms are remarked on at this many times the rate, if there are enough records to tell.
_EXCESS, _FEWEST_RECORDS, _FEWEST_FLAGGED = 10, 100, 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, URLs, or - for stdin")
    parser.add_argument("-o", "--output", metavar="OUT", help="a file or MQTT URL, not stdout")
    parser.add_argument("--max-records", type=int, metavar="N", help="stop after this many")
    parser.add_argument("--html", metavar="FILE", help="write the page of --serve at the end")
    parser.add_argument("--state", metavar="FILE", help="go on from this file, and keep it")
    flags.add_intervals(parser)
    flags.add_clusters(parser)
    flags.add_stream(parser)
    events.add_flags(parser)
    flags.add_time(parser)
    flags.add_dialect(parser, streams=True)


def run(arguments: Namespace) -> int:
    outputs = [(arguments.output or "-", RESULTS), (arguments.html, PAGE)]
    outputs += [(arguments.rejects, REJECTS), (arguments.events, EVENTS), (arguments.state, STATE)]
    sources = [arguments.model, *arguments.source]
    events.check_flags(arguments, arguments.output, arguments.html)
    check_outputs(outputs, sources, arguments.overwrite, arguments.follow or bool(arguments.state))
    if arguments.html:
        optional("jinja2", "html", "--html")
    given = arguments.alarm_rate
    rate = ALARM_RATE if given is None else positive("--alarm-rate", given, below=1)
    if arguments.max_records is not None:
        whole("--max-records", arguments.max_records)
    file = ModelFile(arguments)
    model = file.first
    score, tally, status = Score(model, rate), _Tally(), 0
    time = TimeOptions.of(arguments.time, arguments.time_format)
    pipeline = Pipeline.of(model, [score, tally], say_note, time)
    if _is_bulk(arguments):
        with _watching(arguments, pipeline, score):
            _score_tables(arguments, pipeline, score)
    else:
        with sole_writer(arguments.state) if arguments.state else nullcontext():
            status = _score_stream(arguments, pipeline, score, file)
    _note_excess(tally, rate)
    return status


def _score_stream(arguments: Namespace, pipeline: Pipeline, score: Score, file: ModelFile) -> int:
    from pyclass.cli.state import State
    from pyclass.cli.stream import Stop, answer, is_live, sources_of

    def after(n_records: int) -> None:
        if state:
            state.after_batch(n_records)
        is_settled = not (bookmarks and bookmarks.in_hand)
        if reloads and is_settled and file.take_up(pipeline, score) and state:
            state.renew()

    reloads = is_live(sources_of(arguments))
    state = State(arguments, pipeline, score) if arguments.state else None
    bookmarks = state.bookmarks if state else None
    with Stop() as stop:
        with _watching(arguments, pipeline, score, stop.is_requested, state):
            answer(arguments, pipeline, score, arguments.output, stop, None, after, bookmarks)
        if state:
            state.finish()
    return stop.status


class _Tally(Stage):
    name = "tally"
    remembers = False
    n_records = n_flagged = 0

    def step(self, chunk: Chunk, states: States) -> Chunk:
        assert chunk.scores
        self.n_records += len(chunk.rows)
        self.n_flagged += int(chunk.scores.anomaly.sum())
        return chunk


@contextmanager
def _watching(
    arguments: Namespace,
    pipeline: Pipeline,
    score: Score,
    stopping: Callable[[], bool] = lambda: False,
    keeper: Keeper | None = None,
) -> Iterator[None]:
    """Watch the results for episodes, if events or a page are wanted."""
    timelines, complete = [Timeline(score, pipeline)] if arguments.html else [], False
    try:
        with events.reporting(arguments, pipeline, score, stopping, timelines, keeper):
            yield
        complete = True
    finally:  # a stream cannot be read again, so an error must not cost its picture
        for timeline in timelines:
            if complete or timeline.n_records:
                from pyclass.report.timeline_page import timeline_page

                page = timeline_page(timeline, arguments.keep, complete)
                with output(arguments.html) as file:
                    file.write(page.encode())


def _note_excess(tally: _Tally, rate: float) -> None:
    count, flagged = tally.n_records, tally.n_flagged
    limit = min(_EXCESS * rate, (1 + rate) / 2)
    if count < _FEWEST_RECORDS or flagged < _FEWEST_FLAGGED or flagged <= limit * count:
        return
    say_note(
        f"{flagged / count:.1%} of {count:,} records were flagged, far more than the alarm rate "
        f"of {100 * rate:g}%. If they are normal, fit the model to more records like them"
    )


def _is_bulk(arguments: Namespace) -> bool:
    if arguments.follow or arguments.listen or arguments.rejects or is_url(arguments.output):
        return False
    if arguments.state or any(name == "-" or is_url(name) for name in arguments.source):
        return False
    paths = (path for name in arguments.source for path in expand_glob(name))
    return all(_is_table(path, arguments.format) for path in paths)


def _is_table(path: str, forced: str | None) -> bool:
    """Tell whether a file is no stream of JSON or msgpack. An absent one fails alike either way."""
    if not Path(path).is_file() or is_tape(path):
        return not Path(path).exists() or is_tape(path)
    return (forced or line_format(path) or "csv") == "csv"


def _score_tables(arguments: Namespace, pipeline: Pipeline, score: Score) -> None:
    result_format = ResultFormat(arguments.output, arguments.output_format, arguments.keep)
    header, done, dialect = result_format.header, 0, score.model.inputs.dialect
    deliveries = pipeline.read(
        arguments.source, dialect, arguments.max_records, keep=arguments.keep, note=say_note
    )
    with output(arguments.output) as out, Meter(sys.stderr.isatty() and not out.isatty()) as meter:
        for scores, columns in results(pipeline.run(deliveries, is_all=True), score):
            out.write(header + result_format.rows(columns))
            header, done = b"", done + len(scores.label)
            meter.reading(done)
        out.write(header)
