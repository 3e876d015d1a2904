"""A batch's results, on their way from a worker to the home. They are data only: Parquet, JSON and client files."""

import datetime as dt
import json
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any
from zipfile import ZipFile

import pandas as pd
import pyarrow as arrow
import pyarrow.parquet as parquet

from index_pipelines.indices.publication import CorrectionDecision
from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import Day
from index_pipelines.publish.client_files import Draft
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Result, WorkItem


def write(archive: ZipFile, order: WorkItem, result: Result) -> None:
    """Adds one index's result."""
    facts: Any = result
    if isinstance(result, list):
        facts = [[str(draft.day), list(draft.contents), draft.facts] for draft in result]
        for draft in result:
            for name, content in draft.contents.items():
                archive.writestr(f"{order.index_id}/{draft.day}/{name}", content)
    elif isinstance(result, Outcome):
        verdict, tables = (
            result.verdict,
            {n: rows for n, rows in result.tables.items() if result.passed or n == "holds"},
        )
        judged = {"restatements": verdict.restatements, "corrections": verdict.corrections} if verdict else {}
        for name, rows in (tables | judged).items():
            with archive.open(f"{order.index_id}/{name}.parquet", "w", force_zip64=True) as file:
                parquet.write_table(arrow.Table.from_pandas(rows, preserve_index=False, nthreads=1), file)
        facts = {"since": str(result.since), "end": str(result.end), "tables": list(tables | judged)}
        facts |= {"failures": result.failures, "flags": result.flags, "notices": result.notices}
        facts["closing_weights"] = result.closing_weights
        facts |= {"hold": verdict.hold} if verdict else {}
    archive.writestr(f"{order.index_id}.json", json.dumps(facts))


def read(archive: ZipFile, pipeline: Pipeline, orders: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
    """Each order with its result."""
    # Most tables are empty, and so the same for every index.
    frame = lru_cache(maxsize=8)(_frame)
    for order in orders:
        own, facts = order.index_id, json.loads(archive.read(f"{order.index_id}.json"))
        if isinstance(facts, str):
            yield order, facts
        elif isinstance(facts, list):
            days = [
                (day, {name: archive.read(f"{own}/{day}/{name}") for name in names}, told) for day, names, told in facts
            ]
            yield order, [Draft(dt.date.fromisoformat(day), contents, told) for day, contents, told in days]
        else:
            files = {name: archive.read(f"{own}/{name}.parquet") for name in facts["tables"]}
            tables = {name: frame(content).copy(deep=False) for name, content in files.items()}
            verdict = None
            if "hold" in facts:
                verdict = CorrectionDecision(tables.pop("restatements"), tables.pop("corrections"), facts["hold"])
            span = dt.date.fromisoformat(facts["since"]), Day(facts["end"], "D")
            said = {name: facts[name] for name in ("failures", "flags", "notices", "closing_weights")}
            yield order, Outcome(pipeline.rulebook(own), order.step, *span, tables, verdict=verdict, **said)


def _frame(content: bytes) -> pd.DataFrame:
    rows: pd.DataFrame = (
        parquet.ParquetFile(arrow.BufferReader(content)).read(use_threads=False).to_pandas(use_threads=False)
    )
    return rows
