"""The parts of Dagster that we need and that it does not export. Any release of it can move them.

It has no public way to run a step on another machine, to keep the event log's connections open, or to say which
materialisation a check from outside the asset's own job is of.
"""

from dagster._core.code_pointer import CustomPointer, ModuleCodePointer
from dagster._core.definitions.asset_checks.asset_check_evaluation import AssetCheckEvaluationTargetMaterializationData
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.definitions.reconstruct import ReconstructableJob, ReconstructableRepository
from dagster._core.events import EngineEventData
from dagster._core.execution.api import create_execution_plan, execute_plan_iterator, execute_run
from dagster._core.execution.context.system import PlanOrchestrationContext
from dagster._core.execution.plan.objects import StepFailureData, UserFailureData
from dagster._core.execution.plan.plan import ExecutionPlan
from dagster._core.execution.retries import RetryMode
from dagster._core.instance.ref import InstanceRef
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.noop_compute_log_manager import NoOpComputeLogManager
from dagster._grpc.types import ExecuteStepArgs
from dagster._serdes import pack_value

__all__ = [
    "AssetCheckEvaluationTargetMaterializationData",
    "CustomPointer",
    "EngineEventData",
    "ExecuteStepArgs",
    "ExecutionPlan",
    "InMemoryJob",
    "InstanceRef",
    "ModuleCodePointer",
    "NoOpComputeLogManager",
    "PlanOrchestrationContext",
    "ReconstructableJob",
    "ReconstructableRepository",
    "RetryMode",
    "SqliteEventLogStorage",
    "StepFailureData",
    "UserFailureData",
    "create_execution_plan",
    "execute_plan_iterator",
    "execute_run",
    "pack_value",
]
