"""The parts of a self-contained HTML page. All text passes through `escape`."""

import base64
import io
import os
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from circjax import __version__
from circjax._shared.results import Block
from circjax._shared.results import html as html
from circjax._shared.results import tag as tag

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b2430; background: #fff; margin: 2rem auto;
  max-width: 64rem; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #d5dbe1; margin-top: 2.5rem }
#finding { background: #eef4f9; border-left: 5px solid #0072b2; padding: .3rem 1.2rem }
#finding p:first-child { font-size: 1.25rem }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
  gap: 1.5rem }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #55616e; font-size: .9rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #e6eaee }
th:first-child, td:first-child { text-align: left }
"""
Draw = Callable[..., object]


def finding(*blocks: Block) -> str:
    return f'<section id="finding">{html(*blocks)}</section>'


def models(parts: dict[str, list[Block]], best: str, *legend: str) -> str:
    """From the sections of a comparison on any space, its ranking and its best model."""
    ranking = html(*parts["ranking"], *legend, *parts["choice"], *parts.get("remarks", ()))
    chosen = html(*parts["parameters"], *parts.get("shape", ()), *parts["notes"])
    heading = tag("h3", f"The chosen model, {best}, with standard errors")
    return tag("h2", "Models") + ranking + heading + chosen


def picture(name: str, draw: Draw, title: str = "", format: str = "png") -> bytes:
    """A figure, drawn without pyplot. A name that ends in rose or density has polar axes."""
    figure, buffer = Figure((6.4, 4.4), layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot(projection="polar" if name.endswith(("rose", "density")) else None))
    if title:
        figure.suptitle(title, parse_math=False)
    metadata = {"Software": None} if format == "png" else None
    figure.savefig(buffer, format=format, dpi=130, metadata=metadata)
    return buffer.getvalue()


def figure_grid(items: Iterable[tuple[str, tuple[str, Draw]]]) -> str:
    parts = [
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(picture(name, draw)).decode()}">{tag("figcaption", caption)}</figure>'
        for name, (caption, draw) in items
    ]
    return f'<div class="figures">{"".join(parts)}</div>'


def write_page(
    path: str | os.PathLike[str], title: str, source: str, parts: list[str], of_wind: bool = False
) -> None:
    """Write the parts, which are HTML, under a heading that names the data's file."""
    title = f"{title}: {source}" if source else title
    footer = " Directions are those the wind blows from, clockwise from north." if of_wind else ""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    head += f"{tag('title', title)}<style>{_STYLE}</style>"
    body = [tag("h1", title), *parts, tag("footer", f"Made by circjax {__version__}.{footer}")]
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n'
    Path(path).write_text(
        page + "\n".join(body) + "\n</body></html>\n", encoding="utf-8", errors="replace"
    )
