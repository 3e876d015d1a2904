"""Writes that the system refuses: a limit on the size of files, and a disk that is really full."""

import resource
import shutil
import subprocess
from collections import Counter
from functools import partial

import pytest

from tests.faults.scenes import SCENES, start

pytestmark = pytest.mark.slow

KILOBYTES = {"load": [0, 8, 300], "run": [0, 150, 600]}


def ending(process):
    """Says whether a command succeeded or was refused. A refusal must name the lack of space, with no traceback."""
    stderr = process.communicate()[1]
    assert "Traceback" not in stderr
    if process.returncode == 0:
        return "succeeded"
    assert process.returncode == 2, stderr
    assert "space" in stderr.partition("Error: ")[2], stderr
    return "refused"


@pytest.mark.parametrize("scene", SCENES)
def test_a_limit_on_file_size(desk, story, scene):
    outcomes = Counter()
    for kilobytes in KILOBYTES[scene.split()[1]]:
        story.set_up(desk, scene)
        limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (kilobytes * 1024,) * 2)
        ended = ending(start(desk, *story.commands[scene], preexec_fn=limit))
        outcomes[ended, story.recover(desk, scene)] += 1
    print(f"{scene}, with a size limit: {dict(outcomes)}")
    assert outcomes["refused", "not committed"]
    assert not outcomes["succeeded", "not committed"]


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("needs permission to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("scene", SCENES)
def test_a_full_disk(desk, story, disk, scene):
    desk.path, filler, outcomes = disk / "home", disk / "filler", Counter()
    for kilobytes in (0, 400) if scene.endswith("load") else (0, 2500):
        story.set_up(desk, scene)
        filler.write_bytes(bytes(shutil.disk_usage(disk).free - kilobytes * 1024))
        ended = ending(start(desk, *story.commands[scene]))
        filler.unlink()
        outcomes[ended, story.recover(desk, scene)] += 1
    print(f"{scene}, on a full disk: {dict(outcomes)}")
    assert outcomes["refused", "not committed"]
    assert not outcomes["succeeded", "not committed"]
