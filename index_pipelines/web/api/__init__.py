"""The HTTP API, under `/api/v1`. Each route's docstring is its description on the OpenAPI page."""
