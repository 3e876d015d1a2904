"""A Dagster job for each operator's act, and the sensor that keeps the list of acts current.

Each job reads a form from the Launchpad, and hands the act to `team.proposals`, as the command of the same purpose
does. The `recalculate` sensor then runs whatever the act changes.
"""

from typing import Any, Literal

import dagster as dg
from pydantic import Field

from index_pipelines.assets.acts import ACTS, acts_metadata
from index_pipelines.assets.failures import plain_failures, reading_a_form
from index_pipelines.assets.names import USER_TAG
from index_pipelines.schedules.ticks import digest_of, home_stamp
from index_pipelines.store.actor import Actor
from index_pipelines.store.home import Home
from index_pipelines.store.origin import Via
from index_pipelines.store.people import People
from index_pipelines.team.acts import DECISIONS, read_decision
from index_pipelines.team.proposals import submit


class Signed(dg.Config):
    author: str = Field(description="Who makes the decision, for the audit log.")
    reason: str = Field(description="Why the decision is made, for the audit log.")


class OnIndex(Signed):
    index: str = Field(description="The index's id.")


class Approval(OnIndex):
    forward: bool = Field(False, description="Leave the published levels as they are, and correct from the next day.")


class Acceptance(OnIndex):
    through: str | None = Field(
        None, description="Accept the flags up to this day, as YYYY-MM-DD. Unset: the first held day."
    )


class Withdrawal(Signed):
    file: str = Field(
        description="The file's name, or its load's number in quotes. The asset operations/acts has both."
    )


class Reopening(OnIndex):
    implementation_date: str = Field(description="The review's implementation date, as YYYY-MM-DD.")


class Retirement(OnIndex):
    last_day: str = Field(description="The day of the last level, as YYYY-MM-DD.")


class OverrideEntry(OnIndex):
    security_id: str = Field(description="The security's id.")
    action: Literal["include", "exclude", "add", "remove", "keep", "set_price"] = Field(
        description="include or exclude at reviews; add, remove or keep between them too; or set_price."
    )
    valid_from: str = Field(description="The first day on which the override applies, as YYYY-MM-DD.")
    valid_to: str | None = Field(None, description="The last day. Unset: until it is cancelled.")
    price: float | None = Field(
        None, description="The price for set_price, or the price to remove at, in the quote currency."
    )
    index_shares: float | None = Field(None, description="For add: the index shares to hold.")
    weight: float | None = Field(None, description="For add: the weight as a fraction, in place of index_shares.")
    cancel: bool = Field(False, description="Cancel the override that starts on valid_from.")
    descendants: bool = Field(False, description="Also enter it for the index's children by parent, and for theirs.")


# Each job's name, with its act and its form.
_JOBS: dict[str, tuple[str, type[Signed]]] = {
    "approve": ("approve", Approval),
    "accept_flags": ("accept", Acceptance),
    "withdraw": ("withdraw", Withdrawal),
    "reopen": ("reopen", Reopening),
    "retire": ("retire", Retirement),
    "override": ("override", OverrideEntry),
}
# The fields of the forms that the acts call something else.
_ACT_FIELDS = {"index": "index_id", "last_day": "on"}


def act_jobs(home: Home) -> list[dg.JobDefinition]:
    """Defines a job for each act. Each job takes its config from a form in the Launchpad."""
    has_users = People(home).exist()
    return [_job_for(home, name, act, form, has_users=has_users) for name, (act, form) in _JOBS.items()]


def _job_for(home: Home, name: str, act: str, form: type[Signed], *, has_users: bool) -> dg.JobDefinition:
    """Wraps an act in a job of one op."""
    fields = form.to_fields_dict()
    if has_users:
        fields["author"] = dg.Field(str, is_required=False, description="Ignored: the author is whoever is signed in.")
    description = DECISIONS[act].__doc__

    @dg.op(name=f"{name}_act", description=description, config_schema=fields, required_resource_keys={"tracebacks"})
    def perform(context: dg.OpExecutionContext) -> None:
        typed = {_ACT_FIELDS.get(field, field): value for field, value in context.op_config.items()}
        # A date that was left blank is the same as one that was left out.
        typed |= {field: None for field in ("through", "valid_to") if typed.get(field) == ""}
        actor = Actor(Via.DAGSTER, context.run.tags.get(USER_TAG))
        with plain_failures():
            with reading_a_form():
                context.log.info(submit(home.used_by(actor), read_decision(act, typed)).message)
            home.warehouse.copy_to(home.analytics)

    # The config is flattened, so that the Launchpad asks for the act's fields and nothing else.
    @dg.config_mapping(config_schema=fields)
    def flat(typed: dict[str, Any]) -> dict[str, Any]:
        return {"ops": {perform.name: {"config": typed}}}

    @dg.job(name=name, description=description, config=flat, executor_def=dg.in_process_executor)
    def job() -> None:
        perform()

    return job


def acts_sensor(home: Home) -> dg.SensorDefinition:
    """Defines the sensor that refreshes `operations/acts`.

    It also sees the acts that come from commands and files, and what the runs after them change.
    """

    @dg.sensor(
        minimum_interval_seconds=15,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Keeps the operations/acts asset current.",
    )
    def acts(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        stamp = home_stamp(home)
        last_stamp, _, last_digest = (context.cursor or "").partition(" ")
        if stamp == last_stamp:
            return dg.SensorResult(skip_reason="Nothing is new.")
        metadata = acts_metadata(home)
        digest = digest_of(metadata)
        events = [] if digest == last_digest else [dg.AssetMaterialization(ACTS, metadata=metadata)]
        return dg.SensorResult(asset_events=list(events), cursor=f"{stamp} {digest}")

    return acts
