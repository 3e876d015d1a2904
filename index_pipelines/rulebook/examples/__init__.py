"""Example rulebooks to start from. Each is in the style of a well-known index, and none reproduces that index."""
