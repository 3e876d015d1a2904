"""The kind of index that holds securities."""
