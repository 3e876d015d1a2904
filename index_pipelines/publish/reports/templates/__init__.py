"""The Jinja templates that `factsheet.py` fills. `page.html` is the frame of the other two."""
