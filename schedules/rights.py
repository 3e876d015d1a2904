"""States the lowest role that may use each of Dagster's routes and GraphQL mutations. `webserver.py` enforces this.

A route or a mutation that a new release of Dagster adds is for admins only, until a rule is stated for it here.
"""

from collections.abc import Container
from functools import lru_cache
from typing import Any

import graphql
from starlette.types import Receive, Scope, Send

from index_pipelines.store.people import Role
from index_pipelines.web.door import refuse, visitor_of

ROLE_FOR_ROUTE = {
    "/": Role.VIEWER,
    "/{path:path}": Role.VIEWER,
    "/graphql": Role.VIEWER,
    "/server_info": Role.VIEWER,
    "/dagit_info": Role.VIEWER,
    "/index-pipelines/banner": Role.VIEWER,
    "/logs/{path:path}": Role.VIEWER,
    "/download_debug/{run_id:str}": Role.VIEWER,
    # These let the caller read any file on the server, or report a result for an asset that no run has produced.
    "/notebook": Role.ADMIN,
    "/dagit/notebook": Role.ADMIN,
    "/report_asset_materialization/{asset_key:path}": Role.ADMIN,
    "/report_asset_check/{asset_key:path}": Role.ADMIN,
    "/report_asset_observation/{asset_key:path}": Role.ADMIN,
}

# An operator may send these mutations. Any other, such as one that deletes runs or wipes assets, needs an admin.
_OPERATOR_MUTATIONS = frozenset(
    {
        *("launchRun", "launchPipelineExecution", "launchMultipleRuns"),
        *("launchRunReexecution", "launchPipelineReexecution"),
        *("terminateRun", "terminateRuns", "terminatePipelineExecution"),
        *(
            "launchPartitionBackfill",
            "resumePartitionBackfill",
            "reexecutePartitionBackfill",
            "cancelPartitionBackfill",
        ),
        *("startSchedule", "stopRunningSchedule", "resetSchedule", "scheduleDryRun"),
        *("startSensor", "stopSensor", "resetSensor", "sensorDryRun"),
        *("reloadRepositoryLocation", "reloadWorkspace", "logTelemetry", "setNuxSeen"),
    }
)


def stated_role(route: Any) -> Role | None:
    """Returns the lowest role for one of Dagster's routes, or None if no rule is stated for it."""
    is_static_file = str(route.name).endswith("_static")
    return Role.VIEWER if is_static_file else ROLE_FOR_ROUTE.get(route.path)


def guarded(route: Any) -> Any:
    """Makes a route refuse the roles that may not use it, and returns the route."""
    required_role = stated_role(route) or Role.ADMIN
    handle = route.app

    async def handle_if_allowed(scope: Scope, receive: Receive, send: Send) -> None:
        visitor = visitor_of(scope)
        if visitor.role.includes(required_role):
            await handle(scope, receive, send)
        else:
            await refuse(403, visitor.refusal(required_role))(scope, receive, send)

    route.app = handle_if_allowed
    return route


def role_for_query(query: Any, mutations: Container[str]) -> Role:
    """Returns the lowest role that may send a GraphQL document. `mutations` names every mutation that Dagster has."""
    # Most documents only read, and a search for the keyword saves parsing them.
    may_have_mutation = isinstance(query, str) and "mutation" in query
    fields = _fields_if_mutating(query) if may_have_mutation else None
    if fields is None:
        return Role.VIEWER
    needs_admin = any(name in mutations and name not in _OPERATOR_MUTATIONS for name in fields)
    return Role.ADMIN if needs_admin else Role.OPERATOR


@lru_cache(maxsize=64)
def _fields_if_mutating(query: str) -> frozenset[str] | None:
    """Returns every field that a document names, in fragments too, or None if the document has no mutation."""
    try:
        document = graphql.parse(query)
    except graphql.GraphQLError:
        # Dagster uses the same parser, so it will refuse the document too, and tell the sender what is wrong.
        return None
    operations = [getattr(definition, "operation", None) for definition in document.definitions]
    if graphql.OperationType.MUTATION not in operations:
        return None
    names = set()

    class Collector(graphql.Visitor):
        def enter_field(self, node: graphql.FieldNode, *_: Any) -> None:
            names.add(node.name.value)

    graphql.visit(document, Collector())
    return frozenset(names)
