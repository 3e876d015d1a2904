"""The author and the reason that every act must have."""

from dataclasses import dataclass

from index_pipelines.errors import InputError


@dataclass(frozen=True)
class Signature:
    """The person who takes an act, and that person's reason. Neither can be blank."""

    author: str
    reason: str

    def __post_init__(self) -> None:
        if not (self.author.strip() and self.reason.strip()):
            raise InputError("a decision needs both an author and a reason. Give both, and leave neither blank.")
