"""Files in the layouts that vendors and funds give them, turned into our tables."""
