"""The kinds of index. Each is a list of steps behind the interface in `step`, and `steps` has the list of kinds."""
