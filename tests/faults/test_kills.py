"""A command is killed with SIGKILL at points spread over its work, and must leave a home that can go on."""

import os
import signal
import time
from collections import Counter

import pytest

from tests.faults.scenes import SCENES, start, wait_for

pytestmark = pytest.mark.slow

POINTS = int(os.environ.get("KILL_POINTS", 5))


def at_work(desk, story, scene):
    """Starts a scene's command, and returns once it has taken its lock. Until then it only imports and reads."""
    story.set_up(desk, scene)
    lock = desk.path / ("run.lock" if scene.endswith("run") else "warehouse/warehouse.lock")
    process = start(desk, *story.commands[scene])
    wait_for(lock, process)
    return process


@pytest.mark.parametrize("scene", SCENES)
def test_a_killed_command_leaves_a_good_state_and_the_next_succeeds(desk, story, scene):
    with at_work(desk, story, scene) as process:
        began = time.time()
        assert process.wait() == 0, process.stderr.read()
    # Up to its last write: the interpreter takes a while longer to exit.
    duration = max(path.stat().st_mtime for path in desk.path.rglob("*")) - began
    outcomes = Counter()
    while outcomes.total() < POINTS:
        with at_work(desk, story, scene) as process:
            time.sleep(max(duration, 0) * (outcomes.total() + 0.5) / POINTS)
            process.kill()
        if process.returncode == 0:
            # The machine is less busy than it was.
            duration *= 0.7
            continue
        assert process.returncode == -signal.SIGKILL
        outcomes[story.recover(desk, scene)] += 1
    print(f"{scene}, killed {POINTS} times: {dict(outcomes)}")
