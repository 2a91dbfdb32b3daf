"""The pieces that figures share: safe text, colours, bands and forest plots."""

from collections.abc import Sequence
from html import escape
from itertools import groupby
from typing import Any

import plotly.graph_objects as go
from plotly.colors import hex_to_rgb

from bootstream.results import Comparison, Estimate
from bootstream.schema import GroupValues

COLOURS = ("#4f5fe0", "#0e9488", "#d9730d", "#c2418f", "#2b8fd6", "#7d8a1e", "#8a55d6", "#6b7587")
_AXIS_ROOM = 85
Numbers = Sequence[float | None]


def literal(text: str) -> str:
    """Plotly reads tags in any label, so a user's text goes through this first."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def group_name(group: GroupValues) -> str:
    return ", ".join(value or "(missing)" for value in group.values()) or "all events"


def row_label(row: Any) -> str:
    """A row's group and its baseline if it has one, ready for Plotly."""
    baseline = getattr(row, "baseline", None)
    names = [group_name(group) for group in ([row.group, baseline] if baseline else [row.group])]
    # Long names would leave no room for the chart. They tend to differ at their ends.
    return literal(" vs ".join(n if len(n) <= 40 else f"{n[:22]}…{n[-17:]}" for n in names))


def colour(index: int, opacity: float = 1) -> str:
    red, green, blue = hex_to_rgb(COLOURS[index % len(COLOURS)])
    return f"rgba({red},{green},{blue},{opacity})"


def quantity(row: Estimate) -> str:
    if not isinstance(row, Comparison):
        return row.stat
    return f"{'relative change' if row.effect == 'relative' else 'difference'} in {row.stat}"


def caption(rows: Sequence[Estimate]) -> str:
    methods = ", ".join(dict.fromkeys(row.method for row in rows))
    return f"{quantity(rows[0])}, with {rows[0].level * 100:g}% intervals ({methods})"


def value_axis(row: Estimate) -> dict[str, Any]:
    """An effect's axis always shows zero; an estimate's need not."""
    axis: dict[str, Any] = {"title": quantity(row), "zeroline": isinstance(row, Comparison)}
    if isinstance(row, Comparison):
        axis |= {"rangemode": "tozero", "tickformat": "+.2~%" if row.effect == "relative" else ""}
    return axis


def band(x: Sequence[Any], low: Numbers, high: Numbers, fill: str, **style: Any) -> go.Scatter:
    """A shaded interval, with a gap wherever a bound is missing."""
    outline: list[tuple[Any, float | None]] = []
    points = zip(x, low, high, strict=True)
    for whole, points_in_run in groupby(points, key=lambda point: None not in point):
        if whole:
            run = list(points_in_run)
            outline += [(at, top) for at, _, top in run]
            outline += [(at, bottom) for at, bottom, _ in reversed(run)] + [(None, None)]
    return go.Scatter(
        x=[at for at, _ in outline],
        y=[bound for _, bound in outline],
        mode="lines",
        fill="toself",
        fillcolor=fill,
        line={"width": 1, "color": fill},  # all there is to see of a point between two gaps
        hoverinfo="skip",
        **({"showlegend": False} | style),
    )


def readout(row: Any) -> str:
    """An estimate and its interval, for hovering."""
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
        hovertext=[prefix + readout(row) for prefix, row in zip(prefixes, rows, strict=True)],
        hoverinfo="text",
    )
    return bars, dots


def forest(labels: Sequence[str], rows: Sequence[Any], dots_in: Sequence[str] = ()) -> go.Figure:
    """A dot and a bar for each row's `estimate`, `low` and `high`. No interval, a hollow dot."""
    places = list(range(len(rows)))  # not the labels, which may repeat or look like numbers
    prefixes = [f"{label}<br>" for label in labels]
    bars, dots = intervals(rows, places, prefixes, 7 if dots_in else 0)
    symbols = ["circle-open" if row.low is None else "circle" for row in rows]
    dots.update(marker_color=dots_in or colour(0), marker_symbol=symbols)
    figure = go.Figure([bars, dots], {"showlegend": False, "height": 150 + 34 * len(rows)})
    return figure.update_yaxes(
        tickvals=places, ticktext=labels, range=[len(rows) - 0.5, -0.5], zeroline=False
    )


def stacked(panels: Sequence[go.Figure]) -> go.Figure:
    """One above another, each with its own axes and its share of the height."""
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
