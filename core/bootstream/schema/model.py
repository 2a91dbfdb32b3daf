"""The base class of settings and queries, and its error messages."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from bootstream.errors import UsageError, quoted, suggestion

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def _listed(given: Any) -> Any:
    if given is None:
        return ()
    return (given,) if isinstance(given, str | Mapping) else given


OneOrMany = Annotated[tuple[T, ...], BeforeValidator(_listed)]
"""A tuple that may be written as its only item."""
FieldName = Annotated[str, Field(min_length=1, max_length=256)]


class Model(BaseModel):
    """A frozen model that rejects unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {quoted(key)}{suggestion(str(key), known)}")
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Validate a user's input. Raises `UsageError`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise UsageError(_error_message(error)) from None


def with_signature_of(model: type[Model]) -> Callable[[F], F]:
    """Show a model's keys in place of a function's `**keys`, to `help` and to notebooks."""

    def show(function: F) -> F:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        keys = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None if field.default_factory else field.default,
            )
            for name, field in model.model_fields.items()
            if name not in signature.parameters
        ]
        function.__dict__["__signature__"] = signature.replace(parameters=[*own, *keys])
        return function

    return show


def _error_message(error: ValidationError) -> str:
    """pydantic's errors as one line. Inputs are left out, since one may be a secret."""
    findings = []
    found = error.errors(include_url=False)
    # A list whose only item is wrong is also reported as empty.
    with_wrong_items = {finding["loc"][:-1] for finding in found}
    for finding in found:
        if finding["type"] == "too_short" and finding["loc"] in with_wrong_items:
            continue
        place = ".".join(str(step) for step in finding["loc"] if "[" not in str(step))
        message = finding["msg"].removeprefix("Value error, ").removeprefix("Input ")
        findings.append(f"{place}: {message}" if place else message)
    return "; ".join(dict.fromkeys(findings))
