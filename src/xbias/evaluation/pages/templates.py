"""Filling the HTML templates. Everything that is put into them is escaped."""

from functools import cache
from typing import Any


@cache
def _environment() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("xbias.evaluation.pages", ".")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
