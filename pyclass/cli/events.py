"""What `score` and `learn` share of episodes: their flags, and where events go."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from pyclass.api.arguments import whole
from pyclass.cli.console import say, say_note
from pyclass.errors import PyclassError
from pyclass.outputs import EVENTS
from pyclass.pipeline.episodes import Episodes, Observer
from pyclass.pipeline.findings import Examiner
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Judge, Keep
from pyclass.report.events import EventLines
from pyclass.transports.urls import is_url


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("episodes").add_argument
    add("--events", metavar="OUT", help="a file or MQTT URL, for alarms raised and cleared")
    add("--alarm-after", type=int, metavar="N", help="raise at the Nth flag, and not by evidence")


def check_flags(arguments: Namespace, results: str | None, page: str | None = None) -> None:
    """What `check_outputs` cannot see: outputs that would share standard output or a topic."""
    events = arguments.events
    if [results or "-", events, page].count("-") > 1:
        flag = "--events" if events == "-" else "--html"
        raise PyclassError(f"{flag}: standard output is taken; send one of the two to a file")
    if is_url(events) and events == results:
        raise PyclassError("--events: the results go to that topic; use another")
    if arguments.alarm_after is not None:
        whole("--alarm-after", arguments.alarm_after)
        if not (events or page):
            say_note("--alarm-after changes no result row; give --events OUT to see the episodes")


@contextmanager
def reporting(
    arguments: Namespace,
    pipeline: Pipeline,
    judge: Judge,
    stopping: Callable[[], bool] = lambda: False,
    observers: Sequence[Observer] = (),
) -> Iterator[EventLines | None]:
    """Add the stages that keep columns and find episodes, and send the events where they go.

    However the run ends, each open episode is then closed.
    """
    examiner = Examiner(judge, pipeline)
    episodes = Episodes(lambda: judge.causes, judge.alarm_rate, arguments.alarm_after, examiner)
    episodes.observers += observers
    with ExitStack() as stack:
        lines = None
        if arguments.events:
            from pyclass.cli.stream import appends, open_target, sources_of
            from pyclass.transports.log import StreamLog

            append, log = appends(arguments, arguments.events, EVENTS), StreamLog(say)
            target = open_target(
                arguments.events, b"", append, sources_of(arguments), log, stopping
            )
            write, n_learnt = stack.enter_context(target), judge.n_learnt
            lines = EventLines(write, arguments.keep, lambda: bool(pipeline.by), n_learnt)
            episodes.observers.append(lines)
        keep = Keep(arguments.keep, pipeline.source_names)
        pipeline.use([*pipeline.stages, keep, *([episodes] if episodes.observers else [])])
        stack.callback(pipeline.finish)
        yield lines
