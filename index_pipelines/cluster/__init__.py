"""Starts a cluster's servers, and ties its workers to Dagster."""
