"""A step's checked results, on their way from a worker to the warehouse."""

import datetime as dt

import pyarrow as arrow

from index_pipelines.cluster.store import Store
from index_pipelines.market.arrays import Day
from index_pipelines.operations.decisions.corrections import Verdict
from index_pipelines.operations.kinds.step import Outcome
from index_pipelines.rulebook.model import AnyRulebook

_FACTS = "outcome.json"


def write(store: Store, run_id: str, outcome: Outcome) -> None:
    """Another try of the same step may write over these files: from one snapshot, it writes the same."""
    folder, verdict = f"runs/{run_id}/outcomes/{outcome.rulebook.id}/{outcome.step}", outcome.verdict
    judged = {"restatements": verdict.restatements, "corrections": verdict.corrections} if verdict else {}
    for name, rows in (outcome.tables | judged).items():
        store.write_table(f"{folder}/{name}.parquet", arrow.Table.from_pandas(rows, preserve_index=False))
    facts = {"since": str(outcome.since), "end": str(outcome.end), "tables": list(outcome.tables)}
    facts |= {"notices": outcome.notices}
    # Last, so that an outcome that a killed worker left half written is not one.
    store.write_json(
        f"{folder}/{_FACTS}",
        facts | {"flags": outcome.flags, "judged": bool(verdict), "hold": verdict.hold if verdict else None},
    )


def read(store: Store, run_id: str, rulebook: AnyRulebook, step: str) -> Outcome | None:
    """None if the step has not run, or failed a check."""
    folder = f"runs/{run_id}/outcomes/{rulebook.id}/{step}"
    if _FACTS not in store.names(folder):
        return None
    facts = store.read_json(f"{folder}/{_FACTS}")
    names = [*facts["tables"], *("restatements", "corrections") * facts["judged"]]
    tables = {name: store.read_table(f"{folder}/{name}.parquet").to_pandas() for name in names}
    verdict = Verdict(tables.pop("restatements"), tables.pop("corrections"), facts["hold"]) if facts["judged"] else None
    since, end = dt.date.fromisoformat(facts["since"]), Day(facts["end"], "D")
    return Outcome(
        rulebook, step, since, end, tables, failures={}, flags=facts["flags"], verdict=verdict, notices=facts["notices"]
    )
