"""Shows a fault that the user can mend as its message alone, with no stack trace.

Every op wraps its work in `plain_failures`. The `alerts` sensor reads the two metadata keys below from failed runs.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from index_pipelines.errors import IndexPipelinesError, WarehouseError, describe_os_error

REFUSED = "Refused"
"""The key, in a failure's metadata, that marks a mistake in a form."""
SET_ASIDE = "Set aside"
"""The key, in a failure's metadata, of the files that a load refused."""


@dg.resource(description="Keeps stack traces out of the failures that an operator can mend.")
def tracebacks() -> Iterator[None]:
    """Restores the process's stack traces when the run ends. Each op that uses `plain_failures` requires this."""
    try:
        yield
    finally:
        _show_tracebacks()


@contextmanager
def plain_failures() -> Iterator[None]:
    """Turns an expected fault into a failure of the step with no stack trace. Any other error keeps its trace."""
    _show_tracebacks()
    try:
        yield
    except dg.Failure as error:
        failure = error
    except IndexPipelinesError as error:
        failure = dg.Failure(str(error), allow_retries=False)
    except OSError as error:
        failure = dg.Failure(describe_os_error(error))
    else:
        return
    # Dagster records the stack of whatever ends a step, after it has left our code. Only this limit leaves it empty.
    sys.tracebacklimit = 0
    raise failure from None


@contextmanager
def reading_a_form() -> Iterator[None]:
    """Marks an error as a refusal of what was typed into the Launchpad.

    A refusal raises no alert, because the person who typed the form has just seen it.
    """
    try:
        yield
    except WarehouseError:
        raise
    except IndexPipelinesError as refusal:
        raise dg.Failure(str(refusal), {REFUSED: "Nothing was changed."}, allow_retries=False) from None


def _show_tracebacks() -> None:
    vars(sys).pop("tracebacklimit", None)
