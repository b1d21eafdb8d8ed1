"""The HTML templates beside this file, which escape every value that they are given."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sdif.model.errors import counted, listing
from sdif.output import history_views


def rendered(template: str, **values: object) -> str:
    """The text of a template with these values."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = {"counted": counted, "listing": listing, "history_views": history_views}
    return environment.get_template(template).render(**helpers, **values)
