"""Dagster's assets, partitions and checks, as a run records them and as a plain deployment loads them."""

import importlib
import sys

import dagster as dg
import duckdb
import pytest

from index_pipelines.assets.names import identifier
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.schedules.instance import open_instance
from tests.desk import TOY_LEVELS, values_in
from tests.support import ROOT

pytestmark = pytest.mark.slow


def definitions_of(desk, monkeypatch):
    monkeypatch.setenv("INDEX_PIPELINES_HOME", str(desk.path))
    monkeypatch.delitem(sys.modules, "index_pipelines.definitions", raising=False)
    return importlib.import_module("index_pipelines.definitions").defs


def test_a_run_is_recorded_with_its_years_and_checks(desk):
    desk.load_toy(["2023-12-28", "2023-12-29", "2024-01-02"], {"A": [1, 2, 3]})
    desk.run()
    with open_instance(desk.home) as instance:
        assert {run.status for run in instance.get_runs()} == {dg.DagsterRunStatus.SUCCESS}
        for step in ("calendar", "universe", "weights", "levels"):
            assert instance.get_materialized_partitions(dg.AssetKey(["toy", step])) == {"2023", "2024"}
        for key, name in ((["toy", "levels"], "continuous"), (["inputs", "prices"], "schema")):
            record = instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(dg.AssetKey(key), name))
            assert record.evaluation.passed


def test_a_plain_deployment_loads_the_definitions_and_runs_a_year(toy, monkeypatch):
    toy.run("--to", "2024-01-03")
    definitions = definitions_of(toy, monkeypatch)
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    assert dg.AssetKey(["inputs", "prices"]) in graph.get(dg.AssetKey(["toy", "levels"])).parent_keys
    assert all(graph.get_check_spec(key).blocking for key in graph.asset_check_keys if key.name == "schema")
    assert definitions.resolve_job_def("calculate_toy").execute_in_process(partition_key="2024").success
    assert toy.levels().tolist() == TOY_LEVELS


def test_a_result_that_fails_its_check_never_becomes_current(toy, monkeypatch):
    toy.run()
    toy.load(compositions="index_id,date,security_id,index_shares\ntoy,2024-01-02,A,30\ntoy,2024-01-02,B,10")
    honest = EquityCalculator.weights

    def halved(*arguments):
        results = honest(*arguments)
        return results | {"weights": results["weights"].assign(weight=0.25)}

    monkeypatch.setattr(EquityCalculator, "weights", halved)
    assert "0.5" in values_in(toy.refused("run"))
    assert toy.export("weights")["weight"].tolist() == [0.5, 0.5]
    assert toy.levels().tolist() == TOY_LEVELS
    with open_instance(toy.home) as instance:
        key = dg.AssetCheckKey(dg.AssetKey(["toy", "weights"]), "sum_to_one")
        assert not instance.get_latest_asset_check_evaluation_record(key).evaluation.passed


def test_a_stored_input_that_breaks_its_schema_blocks_the_run(toy):
    with duckdb.connect(toy.home.warehouse.path) as connection:
        connection.execute("UPDATE history.prices SET close = -1 WHERE close = 130")
    assert "prices.close" in toy.refused("run", toy.folder / "toy.toml")
    assert toy.query("FROM levels") == []


@pytest.mark.parametrize("ids", [["a-b", "a_b", "a.b"], ["inputs", "1st", "class"]])
def test_any_valid_ids_can_share_a_home(desk, monkeypatch, ids):
    assert len({identifier(index_id) for index_id in ids}) == len(ids)
    for index_id in ids:
        desk.rulebook(id=index_id).rename(desk.home.rulebooks / f"{index_id}.toml")
    dg.Definitions.validate_loadable(definitions_of(desk, monkeypatch))


def test_new_homes_get_the_settings_of_the_top_level_file(desk):
    with open_instance(desk.home) as instance:
        assert not instance.telemetry_enabled
    assert (desk.home.dagster / "dagster.yaml").read_text() == (ROOT / "dagster.yaml").read_text()
