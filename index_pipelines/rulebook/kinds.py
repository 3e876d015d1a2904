"""The registry of the kinds of index. A new kind is one line here, and the module that the line names."""

from collections.abc import Iterator
from pkgutil import resolve_name

from index_pipelines.rulebook.model import IndexRules

# Maps each class of rulebook to the class that runs it. The classes are named and not imported, because the kinds
# depend on nearly every other package. A file belongs to the first class that claims its fields.
REGISTERED_KINDS = {
    "index_pipelines.rulebook.strategy_model:StrategyRulebook": "index_pipelines.kinds.strategy.kind:StrategyIndex",
    "index_pipelines.rulebook.model:Rulebook": "index_pipelines.kinds.equity.kind:EquityIndex",
}


def rulebook_classes() -> Iterator[tuple[type[IndexRules], str]]:
    """Yields each registered class of rulebook, with the import name of the class that runs it."""
    return ((resolve_name(rules), kind) for rules, kind in REGISTERED_KINDS.items())
