"""The package as users get it, away from the checkout."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_demo_runs_from_a_clean_install(tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    # It takes the newest versions that it allows, as a user's install would. The other tests have the pinned ones.
    # The demo compiles what it imports, which is a small part of what is installed.
    call(tmp_path / "env/bin/pip", "install", "--quiet", "--no-compile", wheel, cwd=tmp_path)
    summary = call(tmp_path / "env/bin/index-pipelines", "demo", cwd=tmp_path)
    assert "kix" in summary
    assert "generated" in summary
    top_level = {path.name for path in tmp_path.glob("env/lib/*/site-packages/*")}
    assert not top_level & {"assets", "schedules", "tests"}


def test_an_install_from_git_has_every_file_of_the_package(tmp_path):
    options = ["--quiet", "--no-compile", "--no-deps", "--target", tmp_path]
    call(sys.executable, "-m", "pip", "install", *options, f"git+{ROOT.as_uri()}", cwd=tmp_path)
    package = tmp_path / "index_pipelines"
    installed = {path.relative_to(package).as_posix() for path in package.rglob("*") if path.is_file()}
    committed = call("git", "ls-tree", "-r", "--name-only", "HEAD", "index_pipelines", "assets", "schedules", cwd=ROOT)
    assert installed == {name.removeprefix("index_pipelines/") for name in committed.splitlines()}
