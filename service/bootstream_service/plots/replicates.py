"""A histogram of each group's replicates, with a line at its estimate."""

import plotly.graph_objects as go

from bootstream.results import Answer, Replicates
from bootstream_service.plots.marks import COLOURS, colour, row_label


def figure(answer: Answer[Replicates]) -> go.Figure:
    drawn = go.Figure()
    for index, row in enumerate(answer):
        drawn.add_histogram(
            x=[value for value in row.replicates if value is not None],
            name=row_label(row),
            marker_color=colour(index, 0.5),
            nbinsx=70,
        )
        if row.estimate is not None and len(answer) <= len(COLOURS):
            drawn.add_vline(row.estimate, line={"color": colour(index), "width": 2})
    first = answer[0]
    quantity = f"effect on {first.stat}" if first.baseline or answer.baseline_since else first.stat
    return drawn.update_layout(
        title=f"{quantity}, in {len(first.replicates):,} replicates",
        xaxis_title=quantity,
        yaxis_title="replicates",
        barmode="overlay",
        showlegend=bool(first.group),
    )
