"""The Jinja environment of the pages that are written as files. It escapes every value."""

from functools import cache

import jinja2
import pandas as pd

from index_pipelines.publish.revisions import to_the_cent


def escaping_environment(package: str) -> jinja2.Environment:
    """Returns an environment for a package's templates, in which a missing name is an error."""
    loader = jinja2.PackageLoader(package)
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


@cache
def templates() -> jinja2.Environment:
    """Returns the Jinja environment, with the filters `percent`, `level` and `day` that the templates use."""
    environment = escaping_environment(__package__)

    def percent(value: float | None, sign: str = "") -> str:
        return "\u2013" if value is None or pd.isna(value) else f"{value:{sign}.2%}".replace("-", "\u2212")

    environment.filters |= {
        "percent": percent,
        "level": lambda value, decimals: f"{to_the_cent(value, decimals):,f}",
        "day": lambda date: f"{pd.Timestamp(date):%d %b %Y}".lstrip("0"),
    }
    return environment
