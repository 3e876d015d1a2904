"""What happens in the generated market: its listings, dividends and other corporate actions.

`market.py` calls `play`, which applies each event to the `Tape`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.demo.tape import Tape
from index_pipelines.market.arrays import Day

SPIN_OFFS = [("US0007", "2024-04-02"), ("IN0003", "2024-07-09"), ("BK0004", "2024-10-08"), ("EU0012", "2024-02-13")]

_Event = tuple[Day | str, Callable[..., None], str, *tuple[Any, ...]]
"""An event's date, the method of `Tape` that applies it, its security, and then the method's other arguments."""

_EVENTS: list[_Event] = [
    ("2023-09-12", Tape.split, "EU0005", 4),
    ("2023-10-10", Tape.offer_rights, "BK0007"),
    ("2023-11-07", Tape.offer_rights, "IN0006"),
    ("2023-11-07", Tape.split, "US2500", 1, 5),
    ("2023-12-27", Tape.pay, "US0015", 0.06, "special_dividend"),
    ("2024-01-16", Tape.split, "BK0003", 3),
    ("2024-01-23", Tape.merge, "US0120", "US0003"),
    ("2024-03-05", Tape.split, "IN0002", 2),
    ("2024-05-07", Tape.suspend, "EU0021", "2024-06-11"),
    ("2024-06-10", Tape.split, "US0002", 10),
    ("2024-08-14", Tape.fail, "US0420"),
    ("2024-09-12", Tape.merge, "US0777"),
    ("2024-10-15", Tape.offer_rights, "US0090"),
    ("2024-11-12", Tape.merge, "EU0044"),
    ("2024-11-19", Tape.pay, "IN0004", 0.06, "special_dividend"),
    ("2025-01-14", Tape.suspend, "US0310", "2025-01-22"),
    ("2025-01-28", Tape.merge, "IN0009", "IN0001"),
    ("2025-02-11", Tape.offer_rights, "EU0030"),
    ("2025-02-18", Tape.merge, "BK0012", "BK0001"),
    ("2025-04-15", Tape.pay, "BK0002", 0.06, "special_dividend"),
    *((date, Tape.spin_off, parent, f"{parent}S") for parent, date in SPIN_OFFS),
    *(
        (Day("2023-07-05") + 22 * number, Tape.issue, f"US{rank:04}", (1.09, 0.97, 0.92)[number % 3])
        for number, rank in enumerate(range(33, 3000, 97))
    ),
]


def play(tape: Tape, rng: np.random.Generator, companies: pd.DataFrame) -> list[str]:
    """Applies every event to the tape, and returns the ids of the securities that list along the way."""
    listings = {f"US{rank:04}": Day("2023-03-01") + 19 * number for number, rank in enumerate(range(150, 3000, 110))}
    listings["IN0012"] = Day("2023-10-03")
    for security_id, day in listings.items():
        tape.list_on(security_id, day)
    events = list(_EVENTS)
    for security_id, dividend_yield in zip(companies.index, companies["dividend_yield"], strict=True):
        if dividend_yield and not security_id.endswith("S"):
            quarters = np.arange(tape.days[0] + int(rng.integers(5, 90)), tape.days[-1] - 5, 91)
            events += [(day, Tape.pay, security_id, dividend_yield / 4) for day in quarters]
    # In date order, as each event's terms are set from the closes that the earlier ones left.
    for date, apply_event, security_id, *terms in sorted(events, key=lambda event: Day(event[0])):
        apply_event(tape, security_id, date, *terms)
    return list(listings)
