"""The pages, for Jinja."""
