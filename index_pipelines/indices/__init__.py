"""The calculation of each kind of index. It runs in memory, and reads no file, database or clock."""
