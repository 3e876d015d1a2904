"""The machine's clock. The live service reads it only here, so that a test can play a day in a moment."""

import datetime as dt


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)
