"""Flags that several commands share, and flags made from a pydantic model's fields."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from bootstream.errors import UsageError
from bootstream.questions.parameters import Parameter
from bootstream.schema import Model

M = TypeVar("M", bound=Model)


def switch(name: str, help: str) -> Any:
    """A flag with no value. Typer's own would show as `--json <bool>`, as if it took one."""
    return typer.Option(name, help=help, metavar="")


DEFAULT_CONFIG = Path("bootstream.toml")
Config = Annotated[
    Path, typer.Option(envvar="BOOTSTREAM_CONFIG", metavar="FILE", help="The settings file.")
]
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="The service or Redis to ask, in place of the settings' store. The service's token "
        "is taken from BOOTSTREAM_TOKEN.",
    ),
]
AsJson = Annotated[bool, switch("--json", "Print JSON, as the HTTP API does.")]
FilterChange = Annotated[
    bool,
    switch("--allow-filter-change", "Keep a metric's sums although its filter has changed."),
]
Watch = Annotated[bool, switch("--watch", "Keep it up to date until Ctrl-C.")]

_METAVARS = {"integer": "N", "number": "X", "boolean": ""}
_SINGULAR = {"entities": "entity", "covariates": "covariate", "fields": "field"}


def flag(name: str) -> str:
    """The flag for a field: `max_groups` gives `--max-groups`, `entities` gives `--entity`."""
    return "--" + _SINGULAR.get(name, name).replace("_", "-")


def add_flags(command: Callable[..., None], headings: Mapping[str, Iterable[Parameter]]) -> None:
    """Add flags that arrive in a command's `**` argument. If two share a name, the first is kept.

    They arrive as text: their model validates them, as it does for Python and HTTP.
    """
    declared = inspect.signature(command).parameters.values()
    found = {one.name: one for one in declared if one.kind is not one.VAR_KEYWORD}
    for heading, parameters in headings.items():
        for parameter in parameters:
            found.setdefault(parameter.name, _as_option(parameter, heading))
    command.__signature__ = inspect.Signature(list(found.values()))  # type: ignore[attr-defined]


def _as_option(parameter: Parameter, heading: str) -> inspect.Parameter:
    name, default = flag(parameter.name), parameter.schema.get("default")
    words = [parameter.description]
    if choices := parameter.schema.get("enum"):
        words.append(f"One of {', '.join(map(str, choices))}.")
    if parameter.repeats:
        words.append("Repeatable.")
    elif default not in (None, "") and not parameter.is_switch:
        words.append(f"Default: {default}.")
    kind: Any = bool if parameter.is_switch else list[str] if parameter.repeats else str
    option = typer.Option(
        None,
        f"{name}/--no-{name[2:]}" if default is True else name,
        help=" ".join(words),
        metavar=_METAVARS.get(parameter.schema.get("type", ""), "TEXT"),
        show_default=False,
        rich_help_panel=heading,
    )
    return inspect.Parameter(
        parameter.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind | None
    )


def given(flags: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Those of the named flags that were on the command line."""
    return {name: flags[name] for name in names if flags.get(name) is not None}


def parse(model: type[M], flags: Mapping[str, Any]) -> M:
    """Build a model from its flags. Raises `UsageError`, which names the flag, not the field."""
    try:
        return model.parse(given(flags, model.model_fields))
    except UsageError as error:
        name, _, rest = str(error).partition(": ")
        if (field := name.partition(".")[0]) in model.model_fields:
            raise UsageError(f"{flag(field)}: {rest}") from None
        raise
