"""Finds the flags behind the figures of a back-test or a comparison, which no run has reported or held."""

from collections.abc import Iterable

import pandas as pd

from index_pipelines.indices.findings import Finding
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.market.decisions import DecisionKind, decisions_for

_COLUMNS = ["index_id", "date", "kind", "detail"]
_FLAG_KINDS = {finding.kind for finding in Finding}


def open_flags(histories: Iterable[History], first: Day, last: Day) -> pd.DataFrame:
    """Returns the flags of a period that nobody has accepted, on some strategy indices and on those behind them.

    An index of securities is left out, because its data checks are a part of `run` and `check`, and take far longer.
    """
    found = []
    queue = list(histories)
    followed_ids = set()
    # The queue grows while it is read.
    for history in queue:
        rulebook = history.rulebook
        if rulebook.member_rules:
            continue
        queue += filter(None, (history.followed(name) for name in rulebook.underlyings if name not in followed_ids))
        followed_ids.update(rulebook.underlyings)
        decisions = decisions_for(history.market(), rulebook.id)
        acceptances = [decision for decision in decisions if decision.action == DecisionKind.ACCEPT_FLAGS]
        for row in history.table("exceptions").to_dict("records"):
            day = as_day(row["date"])
            is_accepted = any(acceptance.accepts({row["finding_id"]}, day) for acceptance in acceptances)
            if row["kind"] in _FLAG_KINDS and first <= day <= last and not is_accepted:
                found.append((rulebook.id, row["date"], row["kind"], row["detail"]))
    return pd.DataFrame(sorted(set(found)), columns=_COLUMNS)
