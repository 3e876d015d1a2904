"""States the least role for each of Dagster's routes and GraphQL mutations. `webserver.py` applies the rules.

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
    # These read a file of the caller's choice, or colour an asset without a run.
    "/notebook": Role.ADMIN,
    "/dagit/notebook": Role.ADMIN,
    "/report_asset_materialization/{asset_key:path}": Role.ADMIN,
    "/report_asset_check/{asset_key:path}": Role.ADMIN,
    "/report_asset_observation/{asset_key:path}": Role.ADMIN,
}

# Any other mutation, such as one that deletes runs or wipes assets, needs an admin.
_OPERATORS_MUTATIONS = frozenset(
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
    """Returns the least role for one of Dagster's routes, or None if no rule is stated for it."""
    is_file_of_the_ui = str(route.name).endswith("_static")
    return Role.VIEWER if is_file_of_the_ui else ROLE_FOR_ROUTE.get(route.path)


def guarded(route: Any) -> Any:
    """Makes a route refuse the roles that may not use it, and returns the route."""
    needed = stated_role(route) or Role.ADMIN
    answer = route.app

    async def answer_if_allowed(scope: Scope, receive: Receive, send: Send) -> None:
        visitor = visitor_of(scope)
        if visitor.role.includes(needed):
            await answer(scope, receive, send)
        else:
            await refuse(403, visitor.refusal(needed))(scope, receive, send)

    route.app = answer_if_allowed
    return route


def role_for_query(query: Any, mutations: Container[str]) -> Role:
    """Returns the least role that may send a GraphQL document. `mutations` has the names of all of Dagster's."""
    fields = _fields_beside_a_mutation(query) if isinstance(query, str) and "mutation" in query else None
    if fields is None:
        return Role.VIEWER
    return Role.ADMIN if any(name in mutations for name in fields - _OPERATORS_MUTATIONS) else Role.OPERATOR


@lru_cache(maxsize=64)
def _fields_beside_a_mutation(query: str) -> frozenset[str] | None:
    """Returns every field that a document names, in fragments too, or None if the document has no mutation."""
    try:
        document = graphql.parse(query)
    except graphql.GraphQLError:
        # Dagster reads it with the same parser, and says what is wrong.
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
