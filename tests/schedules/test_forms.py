"""A `#` in a text that is typed into an act's form is part of the text, and does not start a YAML comment."""

import pytest
import yaml

from index_pipelines.schedules.forms import with_whole_texts


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ("reason: see ticket #12", "see ticket #12"),
        ("reason: #12 says so", "#12 says so"),
        ('reason: a "b" #1 \\ é #2  ', 'a "b" #1 \\ é #2'),
        ("reason: see\n  ticket #12", "see ticket #12"),
        ("reason: see ticket\n  #12", "see ticket #12"),
        ("reason: 12 #13", "12 #13"),
        ("reason: issue#12", "issue#12"),
        ('reason: "ticket #12" # a comment', "ticket #12"),
        ("reason: |-\n  ticket #12", "ticket #12"),
        ("reason: plain\n# a comment on the next field", "plain"),
    ],
)
@pytest.mark.parametrize("form", ["index: toy # mine\n{}\nauthor: desk #2\n", "author: desk #2\nindex: toy\n{}"])
def test_a_text_is_read_whole(form, typed, reason):
    assert yaml.safe_load(with_whole_texts(form.format(typed))) == {
        "index": "toy",
        "reason": reason,
        "author": "desk #2",
    }


@pytest.mark.parametrize("form", ["{\n  reason: ticket #12\n  , index: toy\n}", "{index: toy, reason: ticket #12\n}"])
def test_a_text_between_braces_is_read_whole(form):
    assert yaml.safe_load(with_whole_texts(form)) == {"reason": "ticket #12", "index": "toy"}


@pytest.mark.parametrize("form", ["", "reason: [unclosed #1", "- a #1", "ops:\n  reason: a #1"])
def test_what_is_no_acts_form_is_left_for_dagster(form):
    assert with_whole_texts(form) == form
