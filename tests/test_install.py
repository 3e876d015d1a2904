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


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_a_clean_install(tmp_path, source):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        [target] = tmp_path.glob("*.whl")
    else:
        target = f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    # The wheel takes the newest versions that it allows, as a user's install would.
    pins = ["--constraint", ROOT / "constraints.txt"] if source == "git" else []
    # The demo compiles what it imports, which is a small part of what is installed.
    call(tmp_path / "env/bin/pip", "install", "--quiet", "--no-compile", *pins, target, cwd=tmp_path)
    summary = call(tmp_path / "env/bin/index-pipelines", "demo", cwd=tmp_path)
    assert "kix" in summary
    assert "generated" in summary
    top_level = {path.name for path in tmp_path.glob("env/lib/*/site-packages/*")}
    assert not top_level & {"assets", "schedules", "tests"}
