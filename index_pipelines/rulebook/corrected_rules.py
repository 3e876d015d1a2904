"""The corrections that the shipped rulebooks have gained since a release, and the copies that still lack them.

A home stores each rulebook in full, with nothing left to inherit, so that no upgrade changes its rules. A stored copy
therefore does not say where it came from, and is recognised by fields that only its shipped original has.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import tomli_w

from index_pipelines.rulebook.merging import Fields, overlaid
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.operating import Amendment


@dataclass(frozen=True)
class CorrectedRule:
    """One correction of a shipped rulebook. Fields are named with dots, as in `screens.industry.daily`."""

    summary: str
    recognised_by: Fields
    """The field values that mark a rulebook as a copy of the shipped one."""
    sets: Fields
    """The corrected values. A copy lacks one if it leaves the field unset, or has the value in `replaces`."""
    replaces: Fields = field(default_factory=dict)
    """The values from before the correction, for the fields that had one."""

    def missing_from(self, fields: Fields) -> Fields:
        """Returns the corrected settings that a dumped rulebook lacks, or none if it is not a copy of the original."""
        if any(_field_value(fields, name) != value for name, value in self.recognised_by.items()):
            return {}
        missing = {}
        for name, value in self.sets.items():
            table_name = name.rpartition(".")[0]
            has_table = _field_value(fields, table_name) is not None
            if has_table and _field_value(fields, name) == self.replaces.get(name):
                missing[name] = value
        return missing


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
    CorrectedRule(
        "R Risk-Based 4.2 has its own rule for missing closes, so they raise no flag",
        {"weighting.drop_riskier_half": True, "screens.history.measure": "close_count", "screens.history.min": 253},
        {"checks.min_coverage": 0},
        {"checks.min_coverage": 0.8},
    ),
)


def correction_notices(rulebook: Rulebook) -> Iterator[str]:
    """Yields a notice for each corrected rule that a copy of a shipped rulebook lacks, with the lines to add."""
    _, latest_rules = rulebook.eras[-1]
    fields = latest_rules.model_dump(
        exclude_none=True, include={"screens", "intraday", "backtest", "weighting", "treatment", "checks"}
    )
    if not (rulebook.live_date and rulebook.base_date < rulebook.live_date):
        # The index has no days before its live date, so the `[backtest]` rules would change nothing.
        del fields["backtest"]
    for rule in _CORRECTED:
        missing = rule.missing_from(fields)
        if not missing:
            continue
        tables = _as_nested_tables(missing)
        advice = f"Set these lines in rulebooks/{rulebook.id}.toml"
        if rulebook.record_from and not tables.keys() & {"intraday", "checks"}:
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
    """Returns `rulebook` without the inherited corrections that its `registered` copy lacks.

    The intraday corrections stay, because they change no closing level.
    """
    fields = rulebook.model_dump(exclude_none=True)
    registered_fields = registered.model_dump(exclude_none=True)
    earlier_values = {
        name: rule.replaces.get(name)
        for rule in _CORRECTED
        for name, value in rule.missing_from(registered_fields).items()
        if _field_value(fields, name) == value and not name.startswith("intraday.")
    }
    if not earlier_values:
        return rulebook
    return Rulebook.model_validate(overlaid(fields, _as_nested_tables(earlier_values)))


def _field_value(fields: Fields, dotted: str) -> Any:
    """Returns the value of a field such as `screens.industry.daily`, or None if the field is unset."""
    value: Any = fields
    for name in dotted.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _as_nested_tables(settings: Fields) -> Fields:
    """Turns settings with dotted names into nested tables."""
    tables: Fields = {}
    for dotted, value in settings.items():
        *path, name = dotted.split(".")
        table = tables
        for step in path:
            table = table.setdefault(step, {})
        table[name] = value
    return tables
