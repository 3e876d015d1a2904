"""Gives a route its visitor and its view of the home, once the visitor's role has been checked.

A route states its rule by the type of its `visit` parameter, such as `AsOperator`. It has no other way to reach the
home, so a route with no rule has nothing to give away.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, TypeVar, cast

from fastapi import Depends, Request

from index_pipelines.errors import NotAllowedError
from index_pipelines.store.actor import Actor
from index_pipelines.store.home import Home
from index_pipelines.store.origin import Via
from index_pipelines.store.people import Role
from index_pipelines.store.snapshots import Snapshot, Snapshots
from index_pipelines.web.door import Visitor, visitor_of

T = TypeVar("T")
_MOST_REMEMBERED = 256


class Site:
    """What all the requests to one home share: its snapshot, and the answers that were worked out on that."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.snapshots = Snapshots(home.warehouse)
        self._answers: OrderedDict[Hashable, Any] = OrderedDict()
        self._answers_are_of: Snapshot | None = None
        self._lock = threading.Lock()

    def remembered(self, snapshot: Snapshot, key: Hashable, work_out: Callable[[], T]) -> T:
        """Returns an answer that depends only on a snapshot and a key, and works it out once."""
        with self._lock:
            if snapshot is not self._answers_are_of:
                self._answers_are_of = snapshot
                self._answers = OrderedDict()
            answers = self._answers
            if key in answers:
                answers.move_to_end(key)
                return cast(T, answers[key])
        answer = work_out()
        with self._lock:
            answers[key] = answer
            if len(answers) > _MOST_REMEMBERED:
                answers.popitem(last=False)
        return answer


@dataclass
class Visit:
    """One request by one visitor."""

    request: Request
    visitor: Visitor
    site: Site = field(repr=False)

    @cached_property
    def _snapshot(self) -> Snapshot:
        return self.site.snapshots.latest()

    @property
    def home(self) -> Home:
        """Returns the home for reading. All that one request reads comes from one snapshot."""
        return replace(self.site.home, actor=Actor(Via.WEB, self.visitor.name), snapshot=self._snapshot)

    @property
    def is_client(self) -> bool:
        return self.visitor.role is Role.CLIENT

    def may(self, role: str) -> bool:
        return self.visitor.role.includes(Role(role))

    def remembered(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """Returns an answer that is the same for every visitor, until the warehouse changes."""
        return self.site.remembered(self._snapshot, key, work_out)

    @contextmanager
    def changing(self) -> Iterator[Home]:
        """Yields the home for writing, in the visitor's name. The visitor's next request sees the change."""
        yield self.site.home.used_by(Actor(Via.WEB, self.visitor.name))
        self.site.snapshots.catch_up()
        vars(self).pop("_snapshot", None)


@dataclass(frozen=True)
class Rule:
    """The least role that may use a route."""

    role: Role

    async def __call__(self, request: Request) -> Visit:
        visitor = visitor_of(request.scope)
        if not visitor.role.includes(self.role):
            raise NotAllowedError(visitor.refusal(self.role))
        return Visit(request, visitor, request.app.state.site)


async def before_sign_in(request: Request) -> Home:
    """The rule of the routes that anyone may use. The door lets a stranger reach only those in its `OPEN_PATHS`."""
    home: Home = request.app.state.site.home
    return home


AsAnyone = Annotated[Home, Depends(before_sign_in)]
AsClient = Annotated[Visit, Depends(Rule(Role.CLIENT))]
AsViewer = Annotated[Visit, Depends(Rule(Role.VIEWER))]
AsOperator = Annotated[Visit, Depends(Rule(Role.OPERATOR))]
AsApprover = Annotated[Visit, Depends(Rule(Role.APPROVER))]
AsAdmin = Annotated[Visit, Depends(Rule(Role.ADMIN))]
