"""A forest plot of the groups."""

import plotly.graph_objects as go

from bootstream.results import Answer, Estimate
from bootstream_service.plots.marks import caption, forest, row_label, value_axis


def figure(answer: Answer[Estimate]) -> go.Figure:
    rows = answer.results
    drawn = forest([row_label(row) for row in rows], rows)
    return drawn.update_layout(title=caption(rows), xaxis=value_axis(rows[0]))
