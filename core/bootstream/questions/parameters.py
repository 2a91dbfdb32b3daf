"""A pydantic model's fields as flat parameters, for a URL's query or a command's flags."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.questions.registry import Question


@dataclass(frozen=True)
class Parameter:
    """One query-string parameter or command flag."""

    name: str
    description: str
    schema: dict[str, Any]
    """JSON Schema, without null: an absent parameter means null."""

    @property
    def repeats(self) -> bool:
        return self.schema.get("type") == "array"

    @property
    def is_switch(self) -> bool:
        return self.schema.get("type") == "boolean"


def parameters(model: type[BaseModel]) -> dict[str, Parameter]:
    """A parameter for each field, by name, in the order of declaration."""
    found = {}
    for name, schema in model.model_json_schema()["properties"].items():
        schema = {key: value for key, value in schema.items() if value is not None}
        forms = [form for form in schema.pop("anyOf", ()) if form.get("type") != "null"]
        schema |= forms[0] if len(forms) == 1 else {"anyOf": forms} if forms else {}
        schema.pop("title", None)
        found[name] = Parameter(name, schema.pop("description", ""), schema)
    return found


def table_parameter(question: Question) -> dict[str, Parameter]:
    """CSV holds one table, so an answer with several takes a parameter to choose."""
    tables = question.answer.tables
    schema = {"enum": list(tables), "default": tables[0]}
    return {"table": Parameter("table", "Which table CSV holds.", schema)} if tables[1:] else {}


def chosen_table(question: Question, table: str | None, as_csv: bool) -> str:
    """`table`, or else the first. Raises `UsageError` if it is unknown or given without CSV."""
    tables = question.answer.tables
    if table is not None and table not in tables:
        raise UsageError(f"no table {quoted(table)}{suggestion(table, tables)}")
    if table is not None and not as_csv:
        raise UsageError("table chooses what CSV holds; ask for CSV too")
    return table or tables[0]
