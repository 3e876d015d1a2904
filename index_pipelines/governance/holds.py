"""Tells an operator what holds an index, and how to go on."""

from collections.abc import Sequence

from index_pipelines.indices.holds import Hold

_MOST_SHOWN = 10


def describe_holds(index_id: str, holds: Sequence[Hold]) -> str:
    """The held day, what holds it, and the ways on."""
    day = holds[0].day
    own = [hold for hold in holds if hold.day == day]
    lines = [f"{day} is held. The days before it are published.", *(f"  {hold}" for hold in own[:_MOST_SHOWN])]
    if more := len(holds) - len(own[:_MOST_SHOWN]):
        lines.append(f"  `index-pipelines export holds --index {index_id}` has {more:,} more.")
    lines.append("Correct it: load the right rows, or `index-pipelines withdraw` the file, and run again.")
    if all(hold.flag for hold in own):
        lines.append(
            f"Or accept it: `index-pipelines accept {index_id} --author NAME --reason TEXT`, or the accept_flags job."
        )
    return "\n".join(lines)
