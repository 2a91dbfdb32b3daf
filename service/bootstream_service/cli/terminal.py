"""Drawing in the terminal: columns, a progress bar, and text that keeps itself up to date."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from bootstream.errors import StoreError, printable
from bootstream.results import text_table
from bootstream_service.runtime.signals import stop_on_signals

_WATCH_SECONDS = 1  # The same as the dashboard's refresh period.


def columns(rows: Sequence[Sequence[object]]) -> str:
    """Rows as aligned text, with integers aligned right."""
    numeric = [any(isinstance(each, int) for each in column) for column in zip(*rows, strict=True)]
    return text_table([[_cell(value) for value in row] for row in rows], numeric)


def _cell(value: object) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return "-" if value is None else printable(str(value))


def plural(count: float, noun: str) -> str:
    """Such as `1 group` or `2,000 groups`."""
    return f"{count:,.15g} {noun}{'s' * (count != 1)}"


def files_label(paths: Sequence[str]) -> str:
    """A progress bar's label, which leaves half of an 80-column terminal for the bar."""
    return ", ".join(paths)[:40]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A bar on standard error, if that is a terminal. Call it with the fraction that is done."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda share: bar.update(task, total=1, completed=share)


def show(render: Callable[[], str], *, watch: bool, redraw: bool) -> None:
    """Print `render()`. With `watch`, print each change until Ctrl-C: in place with `redraw`."""
    shown = latest = render()
    if not watch:
        print(shown, flush=True)
        return
    with stop_on_signals() as stop, _screen(redraw and sys.stdout.isatty()) as draw:
        draw(shown)
        while not stop.wait(_WATCH_SECONDS):
            try:
                text = latest = render()
            except StoreError as error:
                if not redraw:  # A program is reading, and could mistake old numbers for new.
                    raise
                text = f"{latest}\n\nstale: {printable(str(error))}"
            if text != shown:
                draw(shown := text)


@contextmanager
def _screen(in_place: bool) -> Iterator[Callable[[str], None]]:
    if not in_place:
        yield lambda text: print(text, flush=True)
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        yield lambda text: live.update(Text(text), refresh=True)
