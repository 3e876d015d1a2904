"""Who acts, and why."""

from dataclasses import dataclass

from index_pipelines.errors import InputError


@dataclass(frozen=True)
class Signature:
    """Neither part can be blank."""

    author: str
    reason: str

    def __post_init__(self) -> None:
        if not (self.author.strip() and self.reason.strip()):
            raise InputError("a decision needs both an author and a reason.")
