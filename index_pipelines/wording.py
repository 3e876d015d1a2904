"""Small aids for writing messages."""


def count_of(count: int, noun: str, plural: str | None = None) -> str:
    """Returns a count with its noun in the right number, as in "1 break" or "1,200 breaks"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
