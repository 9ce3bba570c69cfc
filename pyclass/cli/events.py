"""The flags and outputs for alarm episodes, which `score` and `learn` share."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext

from pyclass.api.arguments import whole
from pyclass.cli.console import say, say_note
from pyclass.cli.keeper import Keeper
from pyclass.errors import PyclassError
from pyclass.outputs import EVENTS
from pyclass.pipeline.absences import Absences
from pyclass.pipeline.episodes import Episodes, Quiet
from pyclass.pipeline.findings import Examiner
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Judge, Keep
from pyclass.report.events import EventLines
from pyclass.report.timeline import Timeline
from pyclass.transports.log import StreamLog
from pyclass.transports.urls import is_url, is_webhook

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("episodes").add_argument
    add("--events", metavar="OUT", help="a file, or an MQTT or HTTP URL, for alarms")
    add("--serve", metavar="[HOST]:PORT", help="serve a live page, /metrics and /health")
    add("--alarm-after", type=int, metavar="N", help="raise at the Nth flag, and not by evidence")
    add("--clear-after", metavar="N|DURATION", help="the records or time with no flag, such as 10m")
    parser.set_defaults(log=StreamLog(say))  # The sources report to it, and the metrics read it.


def _quiet(text: str | None) -> Quiet:
    if text is None:
        return Quiet()
    if found := re.fullmatch(r"([0-9]{1,15})|([0-9]{1,15}(?:\.[0-9]+)?) ?([a-z]+)", text.strip()):
        records, amount, unit = found.groups()
        if size := float(records or amount) * (_SECONDS.get(unit, 0) if unit else 1):
            return Quiet(size, bool(unit))
    raise PyclassError(
        "--clear-after must be a whole number of records, or a duration such as 90s, 10m, 1.5h "
        f"or 2d, and above 0; not {text!r}"
    )


def check_flags(arguments: Namespace, results: str | None, page: str | None = None) -> None:
    """Check the episodes' flags, and refuse outputs that would share standard output or a topic."""
    events = arguments.events
    if [results or "-", events, page].count("-") > 1:
        flag = "--events" if events == "-" else "--html"
        raise PyclassError(f"{flag}: standard output is taken; send one of the two to a file")
    if is_url(events) and events == results:
        raise PyclassError("--events: the results go to that topic; use another")
    if arguments.alarm_after is not None:
        whole("--alarm-after", arguments.alarm_after)
    _quiet(arguments.clear_after)
    for flag, given in ("alarm", arguments.alarm_after), ("clear", arguments.clear_after):
        if given and not (events or page or arguments.serve):
            say_note(f"--{flag}-after changes no result row; give --events OUT to see the episodes")


@contextmanager
def reporting(
    arguments: Namespace,
    pipeline: Pipeline,
    judge: Judge,
    stopping: Callable[[], bool] = lambda: False,
    observers: Sequence[Timeline] = (),
    keeper: Keeper | None = None,
) -> Iterator[EventLines | None]:
    """Add the stages that keep columns and find episodes and absences, and send out the events.

    However the run ends, each open episode is then closed, unless a `keeper` has it last.
    """
    settings = arguments.alarm_after, Examiner(judge, pipeline), _quiet(arguments.clear_after)
    episodes = Episodes(lambda: judge.causes, judge.alarm_rate, *settings)
    with ExitStack() as stack:
        lines = webhook = None
        if arguments.events:
            from pyclass.cli.stream import appends, open_target, sources_of

            append, log = appends(arguments, arguments.events, EVENTS), StreamLog(say)
            if is_webhook(url := arguments.events):
                from pyclass.transports.webhook import Webhook

                webhook = stack.enter_context(closing(Webhook(url, log, stopping)))
            target = (
                nullcontext(webhook.write)
                if webhook
                else open_target(url, b"", append, sources_of(arguments), log, stopping)
            )
            write, n_learnt = stack.enter_context(target), judge.n_learnt
            write = stack.enter_context(keeper.holding(write)) if keeper else write
            lines = EventLines(write, arguments.keep, lambda: bool(pipeline.by), n_learnt)
        stages = [*pipeline.stages, Keep(arguments.keep, pipeline.source_names)]
        if arguments.serve is not None:
            from pyclass.cli.serving import serving

            observers = observers or [Timeline(judge, pipeline)]
            stages.append(stack.enter_context(serving(arguments, observers[0], webhook)))
        lasting = bool(keeper and keeper.lasting)
        if watches := bool(lines or observers or (keeper and keeper.watches)):
            stages += [absences := Absences(judge), episodes]
            every: list[Timeline | EventLines] = [*observers, *([lines] if lines else [])]
            episodes.observers += every
            absences.listeners += [observer.add_absences for observer in every]
            if not lasting:
                stack.callback(absences.finish)
        pipeline.use(stages)
        if keeper and watches:
            keeper.begin(pipeline, episodes, absences, lines)
        for timeline in observers:
            timeline.begin(absences)
        stack.callback(pipeline.finish, lasting)
        yield lines
