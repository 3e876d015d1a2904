"""Tells an operator what holds an index, and how to go on. Commands, alerts and Dagster all show this text."""

from collections.abc import Sequence

from index_pipelines.indices.holds import Hold

_MOST_SHOWN = 10


def describe_holds(index_id: str, holds: Sequence[Hold]) -> str:
    """Describes the first held day, what holds that day, and what the operator can do about it."""
    day = holds[0].day
    first_day_holds = [hold for hold in holds if hold.day == day]
    shown = first_day_holds[:_MOST_SHOWN]
    lines = [f"{day} is held. The days before it are published."]
    lines += [f"  {hold}" for hold in shown]
    if more := len(holds) - len(shown):
        lines.append(f"  `index-pipelines export holds --index {index_id}` has {more:,} more.")
    lines.append("Correct it: load the right rows, or `index-pipelines withdraw` the file, and run again.")
    if all(hold.flag for hold in first_day_holds):
        lines.append(
            f"Or accept it: `index-pipelines accept {index_id} --author NAME --reason TEXT`, or the accept_flags job."
        )
    return "\n".join(lines)
