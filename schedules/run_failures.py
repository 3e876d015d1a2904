"""Reads from Dagster's log why a run failed, for the command line's errors and for alerts."""

from collections.abc import Mapping
from typing import Any

import dagster as dg


def failure_reason(instance: dg.DagsterInstance, run_id: str) -> str:
    """Says why a run failed: in the words of our own failure if there is one, or else of its failed checks or error."""
    kinds = dg.DagsterEventType
    reasons = []
    event_types = {kinds.ASSET_CHECK_EVALUATION, kinds.STEP_FAILURE, kinds.RUN_FAILURE}
    for record in instance.get_records_for_run(run_id, of_type=event_types).records:
        event = record.event_log_entry.get_dagster_event()
        if event.event_type == kinds.ASSET_CHECK_EVALUATION:
            check = event.asset_check_evaluation_data
            if not check.passed:
                reasons.append(check.description or check.check_name)
        elif event.is_step_failure and event.step_failure_data.user_failure_data:
            return event.step_failure_data.user_failure_data.description or ""
        elif not reasons:
            error = event.step_failure_data.error if event.is_step_failure else event.job_failure_data.error
            if error:
                reasons.append((error.cause or error).message.strip())
            else:
                reasons.append(event.message or "")
    return "\n".join(reasons) or f"run {run_id} failed. The UI has its log."


def failure_metadata(instance: dg.DagsterInstance, run_id: str) -> Mapping[str, Any]:
    """Returns the metadata of a run's failed steps. For `close`, that is each failed index's reason by its id."""
    records = instance.get_records_for_run(run_id, of_type=dg.DagsterEventType.STEP_FAILURE).records
    failures = [record.event_log_entry.get_dagster_event().step_failure_data.user_failure_data for record in records]
    return {name: entry.value for failure in failures if failure for name, entry in failure.metadata.items()}
