"""Workers that share their files through a real S3 server: SeaweedFS, on this machine."""

import shutil
import subprocess
import tomllib

import pytest
import tomli_w

from index_pipelines.schedules.processes import listening
from tests.cluster.homes import assert_same_results
from tests.cluster.test_workers import client_files, cluster_of
from tests.desk import TOY_DAYS, TOY_LEVELS, Desk, command
from tests.schedules.daemon import SPLIT
from tests.servers import free_port, serving, wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (shutil.which("weed") and shutil.which("redis-server")), reason="needs SeaweedFS and Redis"),
]


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """Starts an S3 server that has the bucket `indices`, and yields its file system."""
    s3fs = pytest.importorskip("s3fs")
    ports = {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{ports['s3.port']}",
        "AWS_ACCESS_KEY_ID": "tests",
        "AWS_SECRET_ACCESS_KEY": "only-for-this-test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    options = {"dir": tmp_path, "ip": "127.0.0.1", "master.peers": "none", "master.telemetry": "false"} | ports
    options |= {"s3": "true", "s3.port.iceberg": 0, "master.volumeSizeLimitMB": 16, "volume.max": 32}
    words = ["weed", "server", *(f"-{name}={value}" for name, value in options.items())]
    with (tmp_path / "weed.log").open("w") as log, subprocess.Popen(words, stdout=log, stderr=log) as server:
        try:
            wait_for("the S3 server", lambda: listening(ports["s3.port"]) or server.poll() is not None)
            files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
            files.mkdir("indices")
            yield files
        finally:
            server.kill()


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
