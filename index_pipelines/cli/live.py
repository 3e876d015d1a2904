"""The commands that turn trades into levels: `intraday` prints one index's, and `live` stores them all."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from index_pipelines.cli.options import HomeOption, IdArgument, notify, parse_date
from index_pipelines.errors import InputError


def intraday(
    index: IdArgument,
    trades: Annotated[
        Path,
        typer.Argument(metavar="[TRADES]", help="A CSV file of time,security_id,price. Default: standard input."),
    ] = Path("-"),
    date: Annotated[
        str | None, typer.Option(metavar="DATE", help="The session. Default: the one after the last close.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line, in place of CSV.")] = False,
    home: HomeOption = None,
) -> None:
    """Turn a stream of trades into one index's intraday levels, and print them.

    The levels come at the interval and in the hours that the rulebook states.
    """
    import json
    from itertools import chain

    from index_pipelines.ingest.trades import blocks_of, read_trades
    from index_pipelines.live.openings import open_equity
    from index_pipelines.live.session import Session
    from index_pipelines.store.context import RunContext
    from index_pipelines.store.home import Home
    from index_pipelines.store.queries.segments import family_of

    context = RunContext(Home.at(home))
    with context.warehouse.reading() as reader:
        index_id = family_of(reader, index) or index
    opening = open_equity(context, index_id, parse_date(date, "--date") if date else None)
    session = Session([opening], [], notify)
    layout = session.layouts[index_id]
    if index not in layout.rows:
        raise InputError(f"{index} has no members after the close of {opening.eve}, or no close to open from.")
    is_live = str(trades) == "-"
    source = "standard input" if is_live else str(trades)
    names = ["time", *layout.variants]
    stale_times = []
    with open(sys.stdin.fileno() if is_live else trades, "rb", closefd=not is_live) as stream:
        if not as_json:
            print(",".join(names), flush=True)
        blocks = read_trades(source, blocks_of(stream), session.day, session.zone, notify)
        for item in chain(chain.from_iterable(session.take(block, source) for block in blocks), session.finish()):
            row = [session.moment(item.time).isoformat(), *item.levels[layout.rows[index], :, 0].tolist()]
            print(json.dumps(dict(zip(names, row, strict=True))) if as_json else ",".join(map(str, row)), flush=is_live)
            stale_times += [row[0]] * item.is_stale
    for remark in session.remarks(source):
        notify(remark)
    if stale_times:
        notify(
            f"{source}: {len(stale_times):,} of the levels are stale, the first at {stale_times[0]}: no member had "
            f"traded for over {opening.hours.stale_after_seconds} seconds."
        )


def live(
    stream: Annotated[
        str | None,
        typer.Option(
            metavar="KEY", help="A Redis stream, on the server in $INDEX_PIPELINES_REDIS. Default: standard input."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The zone of times that state none. Default: the first market's.")
    ] = None,
    keep_days: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            max=36_500,
            help="Sessions over this many days old keep only their open, high, low and last. 0 keeps all.",
        ),
    ] = 0,
    home: HomeOption = None,
) -> None:
    """Store the live levels of every index, from one stream of trades.

    `ui` serves them on the API. After a kill, the same command goes on where it stopped.
    """
    import io
    import os
    from zoneinfo import ZoneInfo, available_timezones

    from index_pipelines.live.service import serve
    from index_pipelines.live.streams import Stream
    from index_pipelines.schedules.processes import stop_event_on_signals
    from index_pipelines.store.home import Home

    url = os.environ.get("INDEX_PIPELINES_REDIS")
    if stream and not url:
        raise InputError(
            "--stream needs the address of Redis. Set INDEX_PIPELINES_REDIS, as in redis://127.0.0.1:6379."
        )
    if timezone and timezone not in available_timezones():
        raise InputError(f"--timezone '{timezone}' is not a time zone. Write it as in America/New_York.")
    # Python cannot end while a thread waits on its own standard input, so the thread gets a reader of its own.
    standard_input = None if stream else io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False))
    trades = Stream(stream or "standard input", notify, standard_input, url if stream else None)
    serve(Home.at(home), trades, ZoneInfo(timezone) if timezone else None, notify, stop_event_on_signals(), keep_days)
