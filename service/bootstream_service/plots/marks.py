"""The parts that figures share: escaped text, colours, bands and forest plots."""

from collections.abc import Sequence
from html import escape
from itertools import groupby
from typing import Any

import plotly.graph_objects as go
from plotly.colors import hex_to_rgb

from bootstream import schema
from bootstream.results import Comparison, Estimate
from bootstream.schema import GroupValues

COLOURS = ("#4f5fe0", "#0e9488", "#d9730d", "#c2418f", "#2b8fd6", "#7d8a1e", "#8a55d6", "#6b7587")
_AXIS_ROOM = 85  # Pixels between stacked panels, for tick labels and an axis title.
Numbers = Sequence[float | None]


def escape_label(text: str) -> str:
    """Plotly interprets HTML tags and `%{…}` in any label, so escape all text from the data."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def group_name(group: GroupValues) -> str:
    """A group's values as plain text, not escaped."""
    return schema.group_name(group) or "all events"


def row_label(row: Any) -> str:
    """A row's group and its baseline if it has one, ready for Plotly."""
    baseline = getattr(row, "baseline", None)
    names = [group_name(group) for group in ([row.group, baseline] if baseline else [row.group])]
    # Long names would leave no room for the chart. They tend to differ at their ends.
    return escape_label(" vs ".join(n if len(n) <= 40 else f"{n[:22]}…{n[-17:]}" for n in names))


def colour(index: int, opacity: float = 1) -> str:
    """A CSS colour from the palette, which repeats after its last."""
    red, green, blue = hex_to_rgb(COLOURS[index % len(COLOURS)])
    return f"rgba({red},{green},{blue},{opacity})"


def _quantity(row: Estimate) -> str:
    if not isinstance(row, Comparison):
        return row.stat
    return f"{'relative change' if row.effect == 'relative' else 'difference'} in {row.stat}"


def caption(rows: Sequence[Estimate]) -> str:
    """Such as `mean, with 95% intervals (expanded)`."""
    methods = ", ".join(dict.fromkeys(row.method for row in rows))
    return f"{_quantity(rows[0])}, with {rows[0].level * 100:g}% intervals ({methods})"


def value_axis(row: Estimate) -> dict[str, Any]:
    """An effect's axis always shows zero; an estimate's need not."""
    axis: dict[str, Any] = {"title": _quantity(row), "zeroline": isinstance(row, Comparison)}
    if isinstance(row, Comparison):
        axis |= {"rangemode": "tozero", "tickformat": "+.2~%" if row.effect == "relative" else ""}
    return axis


def band(x: Sequence[Any], low: Numbers, high: Numbers, fill: str, **style: Any) -> go.Scatter:
    """A shaded interval, with a gap wherever a bound is missing."""
    outline: list[tuple[Any, float | None]] = []
    points = zip(x, low, high, strict=True)
    for bounded, consecutive in groupby(points, key=lambda point: None not in point):
        if bounded:
            segment = list(consecutive)
            outline += [(at, top) for at, _, top in segment]
            outline += [(at, bottom) for at, bottom, _ in reversed(segment)] + [(None, None)]
    return go.Scatter(
        x=[at for at, _ in outline],
        y=[bound for _, bound in outline],
        mode="lines",
        fill="toself",
        fillcolor=fill,
        line={"width": 1, "color": fill},  # Shows a single point between two gaps.
        hoverinfo="skip",
        **({"showlegend": False} | style),
    )


def hover_text(row: Any) -> str:
    """An estimate and its interval, as text."""
    if row.estimate is None:
        return "no estimate"
    style = "+.2%" if getattr(row, "effect", None) == "relative" else ".6g"
    if row.low is None or row.high is None:
        return f"{row.estimate:{style}}, no interval"
    return f"{row.estimate:{style}} [{row.low:{style}}, {row.high:{style}}]"


def intervals(
    rows: Sequence[Any], at: Numbers, prefixes: Sequence[str], shade: int, *, vertical: bool = False
) -> tuple[go.Scatter, go.Scatter]:
    """A bar and a dot for each row, at the places `at`. `prefixes` begin the hover texts."""
    values, places = ("y", "x") if vertical else ("x", "y")
    ends = [end for row in rows for end in (row.low, row.high, None)]
    bars = go.Scatter(
        {values: ends, places: [place for place in at for _ in range(3)]},
        mode="lines",
        line={"color": colour(shade, 0.45), "width": 6},
        hoverinfo="skip",
    )
    dots = go.Scatter(
        {values: [row.estimate for row in rows], places: at},
        mode="markers",
        marker={"color": colour(shade), "size": 11},
        hovertext=[prefix + hover_text(row) for prefix, row in zip(prefixes, rows, strict=True)],
        hoverinfo="text",
    )
    return bars, dots


def forest(labels: Sequence[str], rows: Sequence[Any], colours: Sequence[str] = ()) -> go.Figure:
    """A dot and a bar for each row's `estimate`, `low` and `high`. Hollow if no interval."""
    places = list(range(len(rows)))  # not the labels, which may repeat or look like numbers
    prefixes = [f"{label}<br>" for label in labels]
    bars, dots = intervals(rows, places, prefixes, 7 if colours else 0)
    symbols = ["circle-open" if row.low is None else "circle" for row in rows]
    dots.update(marker_color=colours or colour(0), marker_symbol=symbols)
    figure = go.Figure([bars, dots], {"showlegend": False, "height": 150 + 34 * len(rows)})
    return figure.update_yaxes(
        tickvals=places, ticktext=labels, range=[len(rows) - 0.5, -0.5], zeroline=False
    )


def stacked(panels: Sequence[go.Figure]) -> go.Figure:
    """Stack figures vertically, each with its own axes and its share of the height."""
    total = sum(panel.layout.height for panel in panels)
    figure, top = go.Figure(layout={"height": total + 60}), total
    for number, panel in enumerate(panels, 1):
        x, y = (f"{axis}{number if number > 1 else ''}" for axis in "xy")
        for trace in panel.data:
            hidden = {"showlegend": False} if panel.layout.showlegend is False else {}
            figure.add_trace(trace.update(xaxis=x, yaxis=y, **hidden))
        bottom = top - panel.layout.height
        domain = [(bottom + _AXIS_ROOM * (bottom > 0)) / total, top / total]
        figure.layout[f"xaxis{x[1:]}"] = panel.layout.xaxis.update(anchor=y, title_standoff=6)
        figure.layout[f"yaxis{y[1:]}"] = panel.layout.yaxis.update(anchor=x, domain=domain)
        top = bottom
    return figure
