"""The Jinja templates and the style sheet of the desk's pages."""
