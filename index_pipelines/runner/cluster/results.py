"""A batch's results as a zip archive, on their way from a worker to the home.

A `Workbench` calls `write`, and `Workers` calls `read`. The archive holds only data (Parquet, JSON and client files),
so reading it runs no code from a worker.
"""

import datetime as dt
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any
from zipfile import ZipFile

import pandas as pd
import pyarrow as arrow
import pyarrow.parquet as parquet

from index_pipelines.indices.publication import CorrectionDecision
from index_pipelines.kinds.news import News
from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import Day
from index_pipelines.publish.client_files import Draft
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Result, WorkItem


def write(archive: ZipFile, item: WorkItem, result: Result) -> None:
    """Adds one work item's result to the archive: a failure's text, drafts of client files, or an outcome."""
    facts: Any = result
    if isinstance(result, list):
        facts = [[str(draft.day), list(draft.contents), draft.facts, [*map(_as_plain, draft.news)]] for draft in result]
        for draft in result:
            for name, content in draft.contents.items():
                archive.writestr(f"{item.index_id}/{draft.day}/{name}", content)
    elif isinstance(result, Outcome):
        correction_decision = result.correction_decision
        # An outcome that failed its checks is never stored, so only its holds are sent.
        tables = {name: rows for name, rows in result.tables.items() if result.passed or name == "holds"}
        if correction_decision:
            tables |= {"restatements": correction_decision.restatements, "corrections": correction_decision.corrections}
        for name, rows in tables.items():
            with archive.open(f"{item.index_id}/{name}.parquet", "w", force_zip64=True) as file:
                parquet.write_table(arrow.Table.from_pandas(rows, preserve_index=False, nthreads=1), file)
        facts = {
            "since": str(result.since),
            "end": str(result.end),
            "tables": list(tables),
            "failures": result.failures,
            "flags": result.flags,
            "notices": result.notices,
            "closing_weights": result.closing_weights,
        }
        if correction_decision:
            facts["hold"] = correction_decision.hold
    archive.writestr(f"{item.index_id}.json", json.dumps(facts))


def read(archive: ZipFile, pipeline: Pipeline, items: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
    """Yields each work item with its result, as `write` stored it."""
    # Most tables are empty, and so the same for every index.
    read_table = lru_cache(maxsize=8)(_read_parquet)
    for item in items:
        index_id = item.index_id
        facts = json.loads(archive.read(f"{index_id}.json"))
        if isinstance(facts, str):
            yield item, facts
        elif isinstance(facts, list):
            drafts = []
            for day, names, manifest_facts, news in facts:
                contents = {name: archive.read(f"{index_id}/{day}/{name}") for name in names}
                drafts.append(Draft(dt.date.fromisoformat(day), contents, manifest_facts, [*map(_as_news, news)]))
            yield item, drafts
        else:
            files = {name: archive.read(f"{index_id}/{name}.parquet") for name in facts["tables"]}
            tables = {name: read_table(content).copy(deep=False) for name, content in files.items()}
            correction_decision = None
            if "hold" in facts:
                correction_decision = CorrectionDecision(
                    tables.pop("restatements"), tables.pop("corrections"), facts["hold"]
                )
            since = dt.date.fromisoformat(facts["since"])
            end = Day(facts["end"], "D")
            details = {name: facts[name] for name in ("failures", "flags", "notices", "closing_weights")}
            yield (
                item,
                Outcome(
                    pipeline.rulebook(index_id),
                    item.step,
                    since,
                    end,
                    tables,
                    correction_decision=correction_decision,
                    **details,
                ),
            )


def _as_plain(news: News) -> dict[str, Any]:
    return asdict(news) | {"effective": news.effective and news.effective.isoformat()}


def _as_news(fields: dict[str, Any]) -> News:
    effective = fields.pop("effective")
    return News(**fields, effective=effective and dt.date.fromisoformat(effective))


def _read_parquet(content: bytes) -> pd.DataFrame:
    rows: pd.DataFrame = (
        parquet.ParquetFile(arrow.BufferReader(content)).read(use_threads=False).to_pandas(use_threads=False)
    )
    return rows
