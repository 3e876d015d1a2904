"""From a file's bytes to its cells, however it was saved or typed."""
