"""A line and a band over time for each group."""

from collections import defaultdict

import plotly.graph_objects as go

from bootstream.results import Answer, ComparisonStep, EstimateStep
from bootstream_service.plots.marks import band, caption, colour, hover_text, row_label, value_axis


def figure(answer: Answer[EstimateStep | ComparisonStep]) -> go.Figure:
    lines = defaultdict(list)
    for row in answer:
        lines[tuple(row.group.values())].append(row)
    drawn, is_local = go.Figure(), any(row.until.utcoffset() for row in answer)
    for index, steps in enumerate(lines.values()):
        # Plot each step at its end, since the steps of a cumulative series all begin together.
        x = [step.until.replace(tzinfo=None) for step in steps]
        low, high = [step.low for step in steps], [step.high for step in steps]
        label = row_label(steps[0])
        drawn.add_trace(band(x, low, high, colour(index, 0.16), legendgroup=str(index)))
        drawn.add_scatter(
            x=x,
            y=[step.estimate if step.n else None for step in steps],
            name=label,
            legendgroup=str(index),
            mode="lines+markers",
            line={"color": colour(index), "width": 2},
            marker_size=4,
            hovertext=[f"{label}: {hover_text(step)}, n = {step.n:,}" for step in steps],
            hoverinfo="x+text",
        )
    return drawn.update_layout(
        title=caption(answer.results),
        xaxis={"title": f"end of step ({'local time' if is_local else 'UTC'})", "type": "date"},
        yaxis=value_axis(answer[0]),
        showlegend=bool(answer[0].group),
    )
