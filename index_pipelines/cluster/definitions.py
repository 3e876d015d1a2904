"""What a Dagster deployment with workers loads: the definitions for the home in `INDEX_PIPELINES_HOME`."""

from index_pipelines.runner.cluster.settings import read_settings
from index_pipelines.runner.cluster.workers import Workers
from index_pipelines.schedules.unattended import build_definitions
from index_pipelines.store.home import Home
from index_pipelines.store.registry import registered

_home = Home.at()
defs = build_definitions(_home, registered(_home).values(), Workers(read_settings(_home.cluster)))
