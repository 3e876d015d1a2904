"""The desk's pages, under `/desk`. They are rendered on the server, have no script, and fetch nothing from outside."""
