"""Calculate: what is due, each kind of index's steps, and their commit."""
