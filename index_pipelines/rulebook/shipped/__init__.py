"""The shipped rulebooks: our reading of some published methodologies, as TOML files that others can extend."""
