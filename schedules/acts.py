"""A Dagster job for each operator's act, and the sensor that keeps the list of acts current.

Each job reads a form from the Launchpad, and records the act through `governance`, as the command of the same purpose
does. The `recalculate` sensor then runs whatever the act changes. Each act's docstring is its job's description.
"""

from collections.abc import Callable
from typing import Any, Literal

import dagster as dg
from pydantic import Field

from index_pipelines.assets.acts import ACTS, acts_metadata
from index_pipelines.assets.failures import plain_failures, reading_a_form
from index_pipelines.governance import decisions, rulings, withdrawing
from index_pipelines.schedules.forms import parse_form_date
from index_pipelines.schedules.ticks import digest_of, home_stamp
from index_pipelines.store.home import Home
from index_pipelines.store.signature import Signature


class Signed(dg.Config):
    author: str = Field(description="Who makes the decision, for the audit log.")
    reason: str = Field(description="Why the decision is made, for the audit log.")

    def signature(self) -> Signature:
        return Signature(self.author, self.reason)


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


def act_jobs(home: Home) -> list[dg.JobDefinition]:
    """Defines a job for each act. Each job takes its config from a form in the Launchpad."""

    def approve(config: Approval) -> str:
        """Decides on a correction that waits for approval. The index's correction_policy check shows it."""
        return rulings.approve(home, config.index, config.signature(), restate=not config.forward)

    def accept_flags(config: Acceptance) -> str:
        """Accepts the flags that hold a day. The index's suspicious_data check shows them."""
        through = parse_form_date(config.through) if config.through else None
        return decisions.accept_flags(home, config.index, through, config.signature())

    def withdraw(config: Withdrawal) -> str:
        """Takes back a loaded file. The rows that it superseded become current again."""
        return withdrawing.withdraw(home, config.file, config.signature(), by_content=False)

    def reopen(config: Reopening) -> str:
        """Has a fixed review decided again, on the present data."""
        return rulings.reopen(home, config.index, parse_form_date(config.implementation_date), config.signature())

    def retire(config: Retirement) -> str:
        """Ends an index, and the indices that follow it. The history stays."""
        return rulings.retire(home, config.index, parse_form_date(config.last_day), config.signature())

    def override(config: OverrideEntry) -> str:
        """Enters a committee's decision on one security."""
        valid_from = parse_form_date(config.valid_from)
        valid_to = parse_form_date(config.valid_to) if config.valid_to else None
        decision = decisions.Override(
            config.security_id, config.action, valid_from, valid_to, config.price, config.index_shares, config.weight
        )
        return decisions.enter_override(
            home, config.index, decision, config.signature(), cancel=config.cancel, descendants=config.descendants
        )

    acts: list[Callable[[Any], str]] = [approve, accept_flags, withdraw, reopen, retire, override]
    return [_job_for(home, act) for act in acts]


def _job_for(home: Home, act: Callable[[Any], str]) -> dg.JobDefinition:
    """Wraps an act in a job of one op, which has the act's name, description and form."""

    def perform(context: dg.OpExecutionContext, config: Any) -> None:
        with plain_failures():
            with reading_a_form():
                context.log.info(act(config))
            home.warehouse.copy_to(home.analytics)

    # Dagster builds the op's form from the annotation of `config`.
    perform.__annotations__["config"] = act.__annotations__["config"]
    op = dg.op(name=f"{act.__name__}_act", description=act.__doc__, required_resource_keys={"tracebacks"})(perform)

    # The config is flattened, so that the Launchpad asks for the act's fields and nothing else.
    @dg.config_mapping(config_schema=op.config_schema.as_field())
    def flat(fields: dict[str, Any]) -> dict[str, Any]:
        return {"ops": {op.name: {"config": fields}}}

    @dg.job(name=act.__name__, description=act.__doc__, config=flat, executor_def=dg.in_process_executor)
    def job() -> None:
        op()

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
