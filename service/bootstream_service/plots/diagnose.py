"""The replicates' distribution under each set of entity fields, above their intervals."""

import numpy as np
import plotly.graph_objects as go

from bootstream.results import Diagnosis, EntitySet
from bootstream_service.plots.marks import colour, escape_label, forest, stacked


def figure(answer: Diagnosis) -> go.Figure:
    rows, drawn = answer.results, go.Figure()
    labels = [escape_label(" × ".join(row.entities) or "no entities") for row in rows]
    for index, (label, row) in enumerate(zip(labels, rows, strict=True)):
        if row.se and row.estimate is not None:
            x, y = _density(row, row.estimate, row.se)
            drawn.add_scatter(
                x=x,
                y=y,
                name=label if row.replicates else f"{label} (textbook)",
                mode="lines",
                line_color=colour(index),
                fill="tozeroy",
                fillcolor=colour(index, 0.1),
                hoverinfo="name",
            )
    quantity = f"effect on {rows[0].stat}" if rows[0].effect else rows[0].stat
    drawn.update_layout(
        height=380, yaxis={"title": "density of replicates", "showticklabels": False}
    )
    intervals = forest(labels, rows, [colour(index) for index in range(len(rows))])
    intervals.update_layout(height=70 + 30 * len(rows), xaxis_title=quantity)
    both = stacked([drawn, intervals]).update_xaxes(matches="x", zeroline=False)
    return both.update_layout(
        title=f"{quantity} under each set of entity fields, with {rows[0].level * 100:g}% intervals"
    )


def _density(row: EntitySet, estimate: float, se: float) -> tuple[list[float], list[float]]:
    """A Gaussian kernel density estimate of the replicates, or the normal curve if none exist."""
    # Thinned to at most 5,000 replicates, to bound the work. The bandwidth is Scott's rule.
    centres = np.array(row.replicates[:: 1 + len(row.replicates) // 5000] or [estimate])
    width = se * len(centres) ** -0.2
    x = estimate + se * np.linspace(-4.5, 4.5, 181)
    y = np.exp(-0.5 * ((x[:, None] - centres) / width) ** 2).mean(axis=1) / width
    return x.tolist(), (y / np.sqrt(2 * np.pi)).tolist()
