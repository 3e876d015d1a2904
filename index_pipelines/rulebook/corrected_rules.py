"""The rules that the shipped rulebooks have gained since a release, and the copies that still lack them.

A home keeps each rulebook with nothing left to inherit, so that no upgrade changes its rules. A copy is therefore
known by fields that only its shipped original has.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import tomli_w

from index_pipelines.rulebook.merging import Fields, overlaid
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.operating import Amendment


@dataclass(frozen=True)
class CorrectedRule:
    """One correction. Fields are named with dots, as in `screens.industry.daily`."""

    summary: str
    recognised_by: Fields
    sets: Fields
    """A copy lacks one of these if it leaves it unset, or has the value in `replaces`."""
    replaces: Fields = field(default_factory=dict)

    def missing_from(self, fields: Fields) -> Fields:
        """Gives the settings that a dumped rulebook lacks. It has none if it is no copy of the original."""
        if any(_value(fields, name) != value for name, value in self.recognised_by.items()):
            return {}
        return {
            name: value
            for name, value in self.sets.items()
            if _value(fields, name.rpartition(".")[0]) is not None and _value(fields, name) == self.replaces.get(name)
        }


_ICE = {"screens.never_spac_or_bdc.none_of": ("spac", "bdc")}
_CORRECTED = (
    CorrectedRule(
        "ICE 2.1 (6) bars every line of a former SPAC or BDC",
        _ICE,
        {"screens.never_spac_or_bdc.measure": "past_issuer_types"},
        {"screens.never_spac_or_bdc.measure": "past_security_types"},
    ),
    CorrectedRule(
        "ICE 2.3 has the back-test fix weights, and not shares",
        _ICE | {"backtest.first_float_serves": True},
        {"backtest.weights_hold_at_implementation": True},
    ),
    CorrectedRule(
        "ICE 3.1 takes trades only in the regular session",
        _ICE | {"intraday.end": dt.time(16)},
        {"intraday.regular_session_only": True},
    ),
    CorrectedRule(
        "KIX removes a member on the day that its exchange or industry stops qualifying",
        {"treatment.preset": "kbw", "screens.industry.contains": "insur"},
        {"screens.exchange.daily": True, "screens.industry.daily": True},
    ),
    CorrectedRule(
        "KIX takes trades until the exchange closes, and corrections until 17:15",
        {"intraday.start": dt.time(9, 30, 1), "intraday.end": dt.time(17, 16)},
        {"intraday.regular_session_only": True, "intraday.corrections_until": dt.time(17, 15)},
    ),
    CorrectedRule(
        "RISX 3.1.3 keeps the most traded of an issuer's lines that pass the other screens",
        {"weighting.by": "lloyds_premium", "screens.one_per_issuer.best_of_issuer": True},
        {"screens.one_per_issuer.last": True},
    ),
)


def correction_notices(rulebook: Rulebook) -> Iterator[str]:
    """Tells of each corrected rule that a copy of a shipped rulebook lacks, with the lines to add."""
    fields = rulebook.eras[-1][1].model_dump(
        exclude_none=True, include={"screens", "intraday", "backtest", "weighting", "treatment"}
    )
    if not (rulebook.live_date and rulebook.base_date < rulebook.live_date):
        # It has no back-test for such rules to change.
        del fields["backtest"]
    for rule in _CORRECTED:
        if not (missing := rule.missing_from(fields)):
            continue
        tables, advice = _nested(missing), f"Set these lines in rulebooks/{rulebook.id}.toml"
        if rulebook.record_from and "intraday" not in tables:
            if tables.keys() <= Amendment.model_fields.keys():
                advice = (
                    "It is on record, so add these lines under an [[amendments]] table with a day, reason and author"
                )
                tables = {"amendments": tables}
            else:
                advice = "No amendment can change a back-test on record. A copy under another id needs these lines"
        lines = tomli_w.dumps(tables).rstrip()
        yield f"lacks a rule that its shipped original now has: {rule.summary}. {advice}:\n\n{lines}\n"


def without_new_corrections(rulebook: Rulebook, registered: Rulebook) -> Rulebook:
    """Takes the corrected rules that the `registered` copy lacks back out of a rulebook that has inherited them.

    The intraday ones stay, as they change no closing level.
    """
    fields, old = rulebook.model_dump(exclude_none=True), registered.model_dump(exclude_none=True)
    inherited = {
        name: rule.replaces.get(name)
        for rule in _CORRECTED
        for name, value in rule.missing_from(old).items()
        if _value(fields, name) == value and not name.startswith("intraday.")
    }
    if not inherited:
        return rulebook
    return Rulebook.model_validate(overlaid(fields, _nested(inherited)))


def _value(fields: Fields, dotted: str) -> Any:
    value: Any = fields
    for name in dotted.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _nested(settings: Fields) -> Fields:
    """Turns dotted names into tables."""
    tables: Fields = {}
    for dotted, value in settings.items():
        *path, name = dotted.split(".")
        reduce(lambda table, step: table.setdefault(step, {}), path, tables)[name] = value
    return tables
