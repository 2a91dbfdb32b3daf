"""For each test, the permutation distribution, with a line at the observed statistic."""

import plotly.graph_objects as go

from bootstream.results import Drift
from bootstream_service.plots.marks import colour, row_label, stacked

_MAX_PANELS = 12  # A choice: more would make the page too long to read.


def figure(answer: Drift) -> go.Figure:
    tested = sorted((row for row in answer if row.permuted), key=lambda row: row.p_value or 0)
    panels: list[go.Figure] = []
    for row in tested[:_MAX_PANELS]:
        panel = go.Figure()
        panel.add_histogram(x=row.permuted, nbinsx=50, marker_color=colour(0, 0.5), name="permuted")
        panel.add_scatter(
            x=[row.statistic] * 2,
            y=[0, row.permutations / 10],
            mode="lines+markers",
            marker_size=[0, 9],
            line={"color": colour(2), "width": 3},
            name="observed",
        )
        panel.update_traces(showlegend=not panels)
        title = f"mean T² of {row_label(row)}: p = {row.p_value:.2g}"
        if len(tested) > 1:
            title += f", adjusted {row.p_adjusted:.2g}"
        height = 380 if len(tested) == 1 else 220
        panel.update_layout(xaxis_title=title, yaxis_title="permutations", height=height)
        panels.append(panel)
    title = "drift: the observed statistic and its permutation distribution"
    if len(tested) > _MAX_PANELS:
        title += f" (the {_MAX_PANELS} smallest p-values of {len(tested):,})"
    return stacked(panels).update_layout(title=title)
