"""Does what Dagster's daemon does, in this process and when a test says so."""

import dagster as dg

from index_pipelines.ingest import input_checks
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.unattended import build_definitions
from index_pipelines.store.registry import registered
from tests.support import as_csv

SPLIT = "security_id,ex_date,kind,new_shares,old_shares\nA,2024-01-03,split,2,1"
# The closes show a two-for-one split of A, for which no corporate action is loaded.
UNTOLD_SPLIT = {"A": [100, 50, 51, 52], "B": [100] * 4}
DECREMENT = {
    "id": "less",
    "underlying": "toy",
    "base_date": "2024-01-02",
    "base_value": 1000,
    "variants": ["price"],
    "decrement": {"rate": 0.05, "day_count": 365},
}

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def drop(desk, name, rows):
    """Writes some rows as a CSV file in the inbox, and returns its path."""
    path = desk.home.inbox / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(as_csv(rows), encoding="utf-8")
    return path


def years_of(request):
    return tuple(request.tags[f"dagster/asset_partition_range_{end}"] for end in ("start", "end"))


class Daemon:
    """Evaluates a home's sensors and schedules, and executes their requests.

    `skip_message` is the reason that the last tick gave for asking for no run, and `events` has the last sensor's
    events.
    """

    def __init__(self, desk, instance):
        self.desk, self.instance = desk, instance
        self.cursors, self.run_keys, self.skip_message, self.events = {}, set(), None, []
        self._loaded = None, None

    @property
    def definitions(self):
        rulebooks = registered(self.desk.home)
        if self._loaded[0] != rulebooks:
            self._loaded = rulebooks, build_definitions(self.desk.home, rulebooks.values())
        return self._loaded[1]

    def sense(self, name):
        """Evaluates a sensor once, and returns its requests, without those whose run key has been used."""
        repository = self.definitions.get_repository_def()
        with dg.build_sensor_context(self.instance, self.cursors.get(name), repository_def=repository) as context:
            tick = repository.get_sensor_def(name).evaluate_tick(context)
        self.cursors[name], self.skip_message, self.events = tick.cursor, tick.skip_message, tick.asset_events
        requests = [request for request in tick.run_requests if request.run_key not in self.run_keys]
        self.run_keys |= {request.run_key for request in requests}
        return requests

    def schedule(self, name, time):
        """Evaluates a schedule at a time, and returns its requests."""
        repository = self.definitions.get_repository_def()
        with dg.build_schedule_context(self.instance, time, repository_def=repository) as context:
            tick = repository.get_schedule_def(name).evaluate_tick(context)
        self.skip_message = tick.skip_message
        job_name = repository.get_schedule_def(name).job_name
        assert all(request.job_name in (None, job_name) for request in tick.run_requests)
        return tick.run_requests

    def execute(self, request):
        job = self.definitions.get_repository_def().get_job(request.job_name or "load_inbox")
        return job.execute_in_process(
            {**request.run_config, **_QUIET},
            self.instance,
            raise_on_error=False,
            asset_selection=request.asset_selection,
            tags=request.tags,
        )

    def load(self):
        """Runs the load that the inbox sensor asks for."""
        [request] = self.sense("inbox")
        return self.execute(request)

    def settle(self):
        """Runs what the recalculate sensor asks for until it rests.

        Returns each run's job, and whether it succeeded.
        """
        runs = []
        while requests := self.sense("recalculate"):
            runs += [(request.job_name, self.execute(request).success) for request in requests]
            assert len(runs) < 10
        return runs

    def pretend_running(self, job, **tags):
        return self.instance.add_run(dg.DagsterRun(job, status=dg.DagsterRunStatus.STARTED, tags=tags))


def check_inputs(desk):
    """Checks new rows as the inbox's load does, without the cost of a Dagster run."""
    pipeline = Pipeline(desk.home)
    input_checks.check_inputs(pipeline, input_checks.unchecked_inputs(pipeline), "test")


def publish(desk, to=None, index="toy"):
    """Leaves an index as a run would, without Dagster."""
    check_inputs(desk)
    desk.step(to, index)
    desk.publish(index)
