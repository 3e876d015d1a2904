"""Small aids for writing messages."""

from collections.abc import Iterable

_MOST_LISTED = 100


def count_of(count: int, noun: str, plural: str | None = None) -> str:
    """Returns a count with its noun in the right number, as in "1 break" or "1,200 breaks"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[object], separator: str = ", ") -> str:
    """Returns some names in a row. Those after the first hundred are only counted."""
    texts = list(map(str, names))
    more = f" and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return separator.join(texts[:_MOST_LISTED]) + more
