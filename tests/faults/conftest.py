"""Builds the undisturbed story once, for all the tests of faults."""

import pytest

pytest.register_assert_rewrite("tests.faults.scenes")


@pytest.fixture(scope="package")
def story(tmp_path_factory):
    from tests.faults.scenes import Story

    return Story(tmp_path_factory.mktemp("story"))
