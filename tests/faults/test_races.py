"""Commands that start at the same moment on one home."""

from collections import Counter

import pytest

from tests.faults.scenes import SCENES, assert_no_run_is_open, client_files, start, state_of, wait_for

pytestmark = pytest.mark.slow


def together(desk, *commands):
    """Starts some commands at once, and returns the exit status and the standard error of each."""
    processes = [start(desk, *arguments) for arguments in commands]
    messages = [process.communicate()[1] for process in processes]
    return [(process.returncode, text) for process, text in zip(processes, messages, strict=True)]


@pytest.mark.parametrize("scene", SCENES)
def test_two_of_a_kind_both_succeed_and_do_the_work_once(desk, story, scene):
    story.set_up(desk, scene)
    answers = together(desk, *[story.commands[scene]] * 2)
    assert [status for status, _ in answers] == [0, 0], answers
    story.assert_undisturbed(desk, scene)
    print(f"{scene}, twice at once: {len(answers)} succeeded")


@pytest.mark.parametrize("has_run", [False, True])
def test_a_run_sees_all_of_a_load_or_none_of_it(desk, story, has_run):
    seen, old, new = Counter(), story.after["first run"].levels, story.after["later run"].levels
    # A load is ready sooner than a run. Held back until the run has its lock, it lands in the middle.
    for held_back in (False, True):
        story.set_up(desk, "later load" if has_run else "first run")
        with start(desk, *story.commands["later run"]) as run:
            if held_back:
                wait_for(desk.path / "run.lock", run)
            with start(desk, *story.commands["later load"]) as load:
                stderr = run.communicate()[1] + load.communicate()[1]
        assert (run.returncode, load.returncode) == (0, 0), stderr
        levels = [level for *_, level in state_of(desk).levels]
        saw_the_load = len(levels) == len(new)
        assert levels == pytest.approx([level for *_, level in (new if saw_the_load else old)], rel=1e-12)
        seen["all of the load" if saw_the_load else "none of it"] += 1
        desk.do(*story.commands["later run"])
        assert [level for *_, level in state_of(desk).levels] == pytest.approx([row[-1] for row in new], rel=1e-12)
        assert client_files(desk)
        assert_no_run_is_open(desk)
    print(f"a {'later' if has_run else 'first'} run with a load: both succeeded, and it saw {dict(seen)}")


def test_a_run_and_the_first_load_on_a_new_home(desk, story):
    (loaded, _), (ran, stderr) = together(desk, story.commands["first load"], story.commands["first run"])
    assert (loaded, ran) == (0, 0), stderr
    story.assert_undisturbed(desk, "first run")
