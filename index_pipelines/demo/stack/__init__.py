"""The rulebooks of the demo's strategy indices, each of which is calculated from earlier ones."""
