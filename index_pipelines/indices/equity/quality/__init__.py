"""Data that is valid but suspicious. It is used as given, and flagged with what to check."""
