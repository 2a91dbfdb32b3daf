"""The self-contained page around a figure."""

from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import plotly.graph_objects as go

from bootstream.errors import BootstreamError, quoted
from bootstream.results import Answer, report_of, row_warnings, time_range
from bootstream_service.plots.marks import COLOURS, group_name

_MAX_WARNINGS = 12  # A choice: a longer list would not be read. The rest are counted.
_AXIS = {"gridcolor": "#e8ebf0", "zerolinecolor": "#8b94a5", "automargin": True}
_THEME = {
    "layout": {
        "font": {"family": "Inter, system-ui, sans-serif", "size": 13, "color": "#3d4657"},
        "colorway": COLOURS,
        "height": 480,
        "margin": {"l": 60, "r": 20, "t": 40, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
# Only buttons that work offline and keep the data in the page.
_CONFIG = {"displaylogo": False, "modeBarButtons": [["zoom2d", "pan2d", "autoScale2d", "toImage"]]}


def write_page(figure: go.Figure | None, answer: Answer[Any], path: Path) -> None:
    """The figure's title, which is plain text, moves into the page, where it can wrap."""
    subtitle, chart = "No events match.", ""
    if figure is not None:
        subtitle = figure.layout.title.text or ""
        figure.layout.title = None
        figure.layout.template = _THEME
        chart = figure.to_html(full_html=False, config=_CONFIG, div_id="chart")
    if answer.since and answer.until:
        subtitle += f" · {time_range(answer.since, answer.until)}"
    if answer.baseline_since and answer.baseline_until:
        subtitle += f" against {time_range(answer.baseline_since, answer.baseline_until)}"
    page = Template((files(__package__) / "page.html").read_text("utf-8")).substitute(
        title=escape(answer.metric),
        subtitle=escape(subtitle),
        chart=chart,
        remarks="".join(f"<p>{escape(line)}</p>" for line in report_of(answer).remarks),
        warnings="".join(f"<li>{escape(line)}</li>" for line in _warnings(answer)),
    )
    try:
        path.write_text(page, "utf-8")
    except OSError as error:
        raise BootstreamError(
            f"cannot write the chart to {quoted(path)}: {error.strerror}; choose another path"
        ) from None


def _warnings(answer: Answer[Any]) -> list[str]:
    """One line for each group and code, since a series repeats them at every step."""
    lines = {("", warning.message): warning.message for warning in answer.warnings}
    for row, warning, subject in row_warnings(answer.results):
        name = group_name(row.group) if getattr(row, "group", None) else ""
        when = f"from {row.since:%Y-%m-%d %H:%M}" if hasattr(row, "since") else ""
        if row.n or not when:
            place = " ".join(filter(None, (name, subject, when)))
            line = f"{place}: {warning.message}" if place else warning.message
            lines.setdefault((name if when else place, warning.code), line)
    shown = list(lines.values())[:_MAX_WARNINGS]
    return shown + [f"… and {len(lines) - len(shown)} more"] * (len(lines) > len(shown))
