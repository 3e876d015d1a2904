"""Workers that share their files through a real S3 server: SeaweedFS, on this machine."""

import shutil
import tomllib

import pytest
import tomli_w

from tests.cluster.homes import assert_same_results
from tests.cluster.test_workers import client_files, cluster_of
from tests.desk import TOY_DAYS, TOY_LEVELS, Desk, command
from tests.schedules.daemon import SPLIT
from tests.servers import S3Server, serving

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (shutil.which("weed") and shutil.which("redis-server")), reason="needs SeaweedFS and Redis"),
]


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """Starts an S3 server that has the bucket `indices`, and yields its file system."""
    with S3Server(tmp_path, monkeypatch).up() as server:
        yield server.files


def test_the_results_are_those_of_one_process(tmp_path, bucket):
    desk, twin = Desk(tmp_path / "workers"), Desk(tmp_path / "alone")
    desk.folder.mkdir()
    desk.load_toy()
    shutil.copytree(desk.folder, twin.folder)
    with cluster_of(desk, 0):
        settings = tomllib.loads(desk.home.cluster.read_text()) | {"store": "s3://indices/home"}
        desk.home.cluster.write_text(tomli_w.dumps(settings))
        with serving(command("worker", desk.home.cluster), "Starting worker", tmp_path / "worker.log"):
            for each_desk, options in ((desk, ["--cluster"]), (twin, [])):
                each_desk.run("--to", TOY_DAYS[2], *options)
                assert each_desk.levels().tolist() == TOY_LEVELS[:3]
                each_desk.load(corporate_actions=SPLIT)
                each_desk.run(*options)
    assert_same_results(desk, twin)
    # A notice has the time of its restatement.
    files = [
        {path: path.stem == "restatements" or data for path, data in client_files(each_desk).items()}
        for each_desk in (desk, twin)
    ]
    assert files[0] == files[1]
    assert desk.query("FROM restatements")
    stored = bucket.find("indices/home")
    assert any("/snapshots/" in name for name in stored)
    assert not [name for name in stored if "/runs/" in name]
