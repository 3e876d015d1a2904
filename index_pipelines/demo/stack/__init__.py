"""The demo's strategy indices, each on the one before."""
