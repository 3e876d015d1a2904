"""What an index's parts are called in Dagster, and the tags that this project puts on runs."""

import hashlib
import re

import dagster as dg

TO_TAG = "index_pipelines/to"
"""The day that a run is to reach. A run that was started by hand in the UI has no such tag."""
LOCK_TAG = "index_pipelines/lock"
"""Says whether a run has `held` the home's run lock, or has `released` it."""
DIED_TAG = "index_pipelines/died"
"""Marks a run whose process was killed."""
INDEX_TAG = "index_pipelines/index"
"""The id of the index whose job a run belongs to."""
USER_TAG = "index_pipelines/user"
"""The signed-in user who started a run. The web server sets it, and overwrites any that was typed."""
STATE_TAG = "index_pipelines/state"
"""Marks a run that did no work, and only gives an index the colour of its state."""


def identifier(index_id: str) -> str:
    """Returns an index's id as a group, job or op name, which may hold only letters, digits and `_`.

    No two ids get the same name.
    """
    plain = re.sub(r"\W", "_", index_id)
    if plain.replace("_", "-") == index_id:
        return plain
    # Ids such as `a.b` and `a_b` would otherwise get the same name as `a-b`.
    return f"{plain}_{hashlib.sha256(index_id.encode()).hexdigest()[:6]}"


def step_key(index_id: str, step: str) -> dg.AssetKey:
    """Returns the asset key of one step of an index."""
    return dg.AssetKey([index_id, step])


def input_key(table: str) -> dg.AssetKey:
    """Returns the asset key of an input table."""
    return dg.AssetKey(["inputs", table])


def job_name(index_id: str) -> str:
    """Returns the name of the job that calculates an index."""
    return f"calculate_{identifier(index_id)}"
