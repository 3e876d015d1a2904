"""What an index's parts are called in Dagster."""

import hashlib
import re

import dagster as dg

TO_TAG = "index_pipelines/to"
LOCK_TAG = "index_pipelines/lock"
DIED_TAG = "index_pipelines/died"
INDEX_TAG = "index_pipelines/index"
STATE_TAG = "index_pipelines/state"
"""Marks a run that did no work, and only gives an index the colour of its state."""


def identifier(index_id: str) -> str:
    """An id as a group, job or op name, which may hold only letters, digits and `_`. No two ids share one."""
    plain = re.sub(r"\W", "_", index_id)
    return (
        plain if plain.replace("_", "-") == index_id else f"{plain}_{hashlib.sha256(index_id.encode()).hexdigest()[:6]}"
    )


def step_key(index_id: str, step: str) -> dg.AssetKey:
    """The asset of one step of an index."""
    return dg.AssetKey([index_id, step])


def input_key(table: str) -> dg.AssetKey:
    """The asset of an input table."""
    return dg.AssetKey(["inputs", table])


def job_name(index_id: str) -> str:
    """The job that calculates an index."""
    return f"calculate_{identifier(index_id)}"
