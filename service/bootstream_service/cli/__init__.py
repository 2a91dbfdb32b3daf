"""The `bootstream` command. Only the command that was asked for is imported, to start quickly."""

import gc
import io
import os
import signal
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bootstream.errors import BootstreamError, UsageError, quoted
from bootstream_service.runtime.garbage_collection import reduce_garbage_collection

# Each command's module and summary. The command is the function of the same name.
_COMMANDS = {
    "demo": ("serve", "Watch a simulated shop experiment, with the dashboard."),
    "scorecard": ("scorecard", "Every outcome of an experiment, in each arm."),
    "init": ("init", "Write a first settings file, from a sample of a file or a topic."),
    "run": ("serve", "Consume the sources, and serve the API and the dashboard."),
    "consume": ("serve", "Consume the sources only."),
    "serve": ("serve", "Serve the API and the dashboard only."),
    "check": ("check", "Check the settings on real events, and the memory needed."),
    "status": ("status", "Show events counted and rejected, and the consumers' lag."),
    "load": ("admin", "Add files to a live metric, once."),
    "erase": ("admin", "Remove a range of time, or some groups, from a live metric."),
    "drop": ("admin", "Delete a live metric, or every outcome of an experiment."),
    "export": ("admin", "Save a live metric, with its positions, to a file."),
    "import": ("admin", "Restore a live metric from an exported file."),
}
_HELP = """Honest error bars on live metrics.

\b
  bootstream demo
  bootstream estimate ratings.csv --value rating --entity user
  bootstream estimate revenue --by variant --last 1h
"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0, 1 for a failure, 2 for a usage error, or 128 plus an interrupting signal."""
    argv = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # Unwind as for Ctrl-C, to delete temporary files and release the embedded server.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        if "--json" in argv or "--csv" in argv:
            # The same bytes in any locale. Windows would turn CSV's CR LF into CR CR LF.
            sys.stdout.reconfigure(encoding="utf-8", newline="\n")
        sys.stdout.reconfigure(errors="backslashreplace")  # for what the encoding lacks
    if argv[0] not in ("demo", "run", "serve") and "--watch" not in argv:
        reduce_garbage_collection()
    try:
        _application(argv)(argv, prog_name="bootstream")
    except (BootstreamError, OSError) as error:
        from bootstream_service.runtime.logs import report

        report(error)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        if arguments is None:
            gc.freeze()  # Skips the garbage collection that Python runs at exit.


def _application(argv: list[str]) -> typer.Typer:
    chosen = argv[0]
    summaries = {name: summary for name, (_, summary) in _COMMANDS.items()}
    if chosen not in summaries:
        from bootstream.questions.registry import QUESTIONS

        questions = {name: question.summary for name, question in QUESTIONS.items()}
        summaries = {"demo": summaries["demo"]} | questions | summaries
    # Rich lays out a command's many flags under headings, but takes long to import.
    headings = chosen in summaries and not {"--help", "-h"}.isdisjoint(argv)
    application = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown" if headings else None,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    )
    application.callback(help=_HELP)(_options)
    for name, summary in summaries.items():
        command = _load(name) if name == chosen else lambda: None
        details = "\n".join(line.strip() for line in (command.__doc__ or "").splitlines())
        described = f"{summary}\n\n{details}"
        application.command(name, cls=_Command, help=described, short_help=summary)(command)
    return application


class _Command(TyperCommand):
    """A command that says so when a flag's last value replaces an earlier one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        from bootstream_service.runtime.logs import warn

        values, _, given = self.make_parser(ctx).parse_args(list(args))
        rest = super().parse_args(ctx, args)
        for flag, times in Counter(given).items():
            if times > 1 and not flag.multiple and isinstance(last := values[flag.name or ""], str):
                shown = "" if flag.metavar == "URL" else f": {quoted(last)}"  # It may be a secret.
                message = f"{flag.opts[0]} is given {times} times; the last is used{shown}"
                warn(message, ctx.params.get("log_format"))
        return rest


def _load(name: str) -> Callable[..., None]:
    from bootstream_service.runtime.logs import configure_logs

    configure_logs()
    # Bootstream's own threads use the cores. Idle BLAS threads would only busy-wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if name not in _COMMANDS:
        from bootstream_service.cli.query import command_for

        return command_for(name)
    module = import_module(f"{__name__}.{_COMMANDS[name][0]}")
    command: Callable[..., None] = getattr(module, "import_" if name == "import" else name)
    return command


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bootstream {version('bootstream')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
