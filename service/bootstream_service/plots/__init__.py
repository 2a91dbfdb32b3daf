"""`--plot`: an answer as a chart in one HTML file.

A question's chart is `figure(answer)` in the module of its name. `page` adds the title's style,
the range covered and the warnings; `marks` has the parts that figures share.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bootstream.errors import UsageError, quoted
from bootstream.results import Answer


def write_plot(question: str, answer: Answer[Any], path: Path) -> None:
    """Raises `UsageError` if the question has no chart, `BootstreamError` if writing fails."""
    module = f"{__name__}.{question}"
    if not question.isidentifier() or find_spec(module) is None:
        raise UsageError(f"{quoted(question)} has no chart; leave out --plot")
    # Plotly is slow to import, and most commands draw nothing.
    from bootstream_service.plots.page import write_page

    write_page(import_module(module).figure(answer) if len(answer) else None, answer, path)
