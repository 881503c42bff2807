"""Fills the HTML templates. Every value is escaped, and pictures go inside the page."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from evmarkets.baselines import papers


def render(template: str, /, **values: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader([Path(__file__).parent, *papers.__path__]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(inline=_inline, fixed=_fixed, figure=_figure)
    return environment.get_template(template).render(**values)


def is_our_page(content: bytes) -> bool:
    return b'<link rel="icon" href="data:,">\n<title>evmarkets' in content[:1000]


def _figure(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:z,.7g}"


def _inline(picture: bytes) -> str:
    return f"data:image/png;base64,{b64encode(picture).decode()}"


def _fixed(value: float | None, decimals: int) -> str:
    return "–" if value is None else f"{value:z,.{decimals}f}"
