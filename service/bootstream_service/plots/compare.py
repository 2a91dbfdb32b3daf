"""A forest plot of the effects, with their adjusted p-values."""

import plotly.graph_objects as go

from bootstream.results import Answer, Comparison
from bootstream_service.plots import estimate


def figure(answer: Answer[Comparison]) -> go.Figure:
    drawn = estimate.figure(answer)
    beside = {"x": 1, "xref": "paper", "xanchor": "left", "xshift": 8, "showarrow": False}
    notes = [
        beside | {"y": place, "text": "adjusted p " + ("&lt; 0.001" if p < 0.001 else f"= {p:.3f}")}
        for place, row in enumerate(answer)
        if (p := row.p_adjusted) is not None
    ]
    return drawn.update_layout(annotations=notes, margin_r=160)
