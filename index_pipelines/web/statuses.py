"""The HTTP status of each kind of expected failure."""

from index_pipelines.errors import ConflictError, NotAllowedError, NotFoundError, WarehouseError
from index_pipelines.web.attempts import TooManyAttemptsError

_STATUSES = {
    NotAllowedError: 403,
    NotFoundError: 404,
    ConflictError: 409,
    TooManyAttemptsError: 429,
    WarehouseError: 503,
}


def status_of(error: Exception) -> int:
    return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 400)
