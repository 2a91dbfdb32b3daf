"""The fitted curve with its bands, the coefficients, and the errors of the spline sizes."""

from collections import defaultdict
from statistics import median
from typing import Any

import plotly.graph_objects as go

from bootstream.results import CurvePoint, Regression
from bootstream_service.plots.marks import (
    band,
    colour,
    escape_label,
    forest,
    hover_text,
    intervals,
    stacked,
)

_ROW_HEIGHT = 30  # Pixels.


def figure(answer: Regression) -> go.Figure:
    panels = [_curves(answer)] if answer.curve else []
    if answer.sizes:
        panels.append(_sizes(answer))
    # The intercept and a spline's own coefficients are left out, as the curve shows them.
    basis = {term for each in answer.covariates if each.spline for term in each.terms}
    basis.add(answer[0].term)
    if rows := [row for row in answer if row.term not in basis and row.estimate is not None]:
        labels = [escape_label(": ".join([*_group(row), row.term])) for row in rows]
        axis = {"title": "coefficient", "rangemode": "tozero"}
        panels.append(
            forest(labels, rows).update_layout(xaxis=axis, height=90 + _ROW_HEIGHT * len(rows))
        )
    level, method = answer[0].level * 100, answer[0].method
    return stacked(panels).update_layout(title=f"regression, with {level:g}% intervals ({method})")


def _curves(answer: Regression) -> go.Figure:
    along, *held = answer.curve[0].at
    curves: defaultdict[tuple[Any, ...], list[CurvePoint]] = defaultdict(list)
    for point in answer.curve:
        curves[*_group(point), *(f"{name} = {point.at[name]}" for name in held)].append(point)
    drawn = go.Figure()
    for index, (names, points) in enumerate(curves.items()):
        name, alone = escape_label(", ".join(names)) or "fit", len(curves) == 1
        if isinstance(points[0].at[along], str) or len(points) == 1:
            _add_dots(drawn, points, along, name, index, len(curves))
            continue
        points.sort(key=lambda point: point.at[along])
        x, together = [point.at[along] for point in points], {"legendgroup": str(index)}
        legend = {"showlegend": True} if alone else together
        outer = [p.band_low for p in points], [p.band_high for p in points]
        inner = [p.low for p in points], [p.high for p in points]
        drawn.add_trace(band(x, *outer, colour(index, 0.12), name="simultaneous band", **legend))
        drawn.add_trace(band(x, *inner, colour(index, 0.24), name="pointwise band", **legend))
        drawn.add_scatter(
            x=x,
            y=[point.estimate for point in points],
            name=name,
            mode="lines",
            line={"color": colour(index), "width": 2},
            hovertext=[f"{name}: {hover_text(point)}" for point in points],
            hoverinfo="x+text",
            **together,
        )
        drawn.add_scatter(
            x=x,
            y=[point.bagged for point in points],
            name="bagged fit",
            mode="lines",
            line={"color": colour(2 if alone else index), "width": 1.5, "dash": "dot"},
            **({"showlegend": False} | legend),
        )
    return drawn.update_layout(
        xaxis={"title": escape_label(along), "zeroline": False},
        yaxis={"title": "fitted value", "zeroline": False, "range": _range(answer.curve)},
        height=480,
    )


def _range(points: list[CurvePoint]) -> list[float] | None:
    """The y range. A band is clipped two median widths from the curve, as its ends can be huge."""
    fits = [point.estimate for point in points if point.estimate is not None]
    ends = [(point.band_low, point.band_high) for point in points]
    bands = [(low, high) for low, high in ends if low is not None and high is not None]
    if not bands:
        return None
    room = 2 * median(high - low for low, high in bands)
    low = max(min(low for low, _ in bands), min(fits) - room)
    high = min(max(high for _, high in bands), max(fits) + room)
    margin = (high - low) / 20
    return [min(low, *fits) - margin, max(high, *fits) + margin]


def _add_dots(
    drawn: go.Figure, points: list[CurvePoint], along: str, name: str, index: int, among: int
) -> None:
    """Draw dots and bars, as the levels of a categorical covariate have no order for a line."""
    places = list(range(len(points)))
    x = [place + 0.5 * ((index + 0.5) / among - 0.5) for place in places]
    bars, dots = intervals(points, x, [f"{name}: "] * len(points), index, vertical=True)
    drawn.add_trace(bars.update(showlegend=False, legendgroup=str(index)))
    drawn.add_trace(dots.update(name=name, legendgroup=str(index)))
    labels = [escape_label(str(point.at[along])) for point in points]
    drawn.update_xaxes(tickvals=places, ticktext=labels, range=[-0.5, len(points) - 0.5])


def _sizes(answer: Regression) -> go.Figure:
    rows, drawn = answer.sizes, go.Figure()
    sizes = [row.size for row in rows]
    for index, name, errors, highlights_best in (
        (1, "out-of-bag error", [row.out_of_bag_error for row in rows], True),
        (7, "training error", [row.training_error for row in rows], False),
    ):
        dots = [14 if row.best and highlights_best else 5 for row in rows]
        style = {"mode": "lines+markers", "line_color": colour(index), "marker_size": dots}
        drawn.add_scatter(x=sizes, y=errors, name=name, **style)
    return drawn.update_layout(
        xaxis={"title": "spline size", "tickvals": sizes},
        yaxis_title="mean squared error",
        height=300,
    )


def _group(row: Any) -> list[str]:
    return [value or "(missing)" for value in row.group.values()]
