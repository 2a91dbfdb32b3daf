"""Finding a schema and its references in a registry, in the right context.

A context is a part of a registry with ids and subjects of its own, so one id may be several
schemas. A subject such as `:.eu:orders-value` is *qualified* with its context.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote
from uuid import UUID

from bootstream.errors import quoted, suggestion
from bootstream_consumers.decoding.framing import SchemaId
from bootstream_consumers.decoding.registry.http import Answer, RegistryDown, RegistryHttp

DEFAULT_CONTEXT = "."
_SET_CONTEXT = (
    f"set the registry's context to the producers' (\"{DEFAULT_CONTEXT}\" is the default)"
)


class UnknownSchema(Exception):
    """A registry that is up has no such schema. The message is the detail of a reject."""


@dataclass(frozen=True)
class Found:
    kind: str
    """`AVRO`, `JSON` or `PROTOBUF`."""
    parts: tuple[tuple[str, str], ...]
    """Names and texts: each reference after those that it needs, and last the schema itself. The
    text of a Protobuf schema is its descriptor in base64, and JSON needs none."""


class SchemaLookup:
    """Asks for schemas, with no cache. Its methods block, and raise `RegistryDown`."""

    def __init__(self, http: RegistryHttp, topics: Sequence[str]) -> None:
        self._http, self._topics = http, topics
        self._context = _dotted(http.context) if http.context else None
        # A registry with no contexts answers 404 under this prefix. It would ignore a context in
        # the `subject` parameter, and answer with another schema.
        is_default = self._context in (None, DEFAULT_CONTEXT)
        self._prefix = "" if is_default else f"contexts/{_escaped(http.context or '')}/"
        self._has_guids = False

    def check(self) -> None:
        """Make sure that the registry answers, and has the context."""
        self._http.body(self._http.get(f"{self._prefix}schemas/types"))
        self._require_context()

    def find(self, schema_id: SchemaId) -> Found:
        """The schema that messages with this id were written with. Raises `UnknownSchema`."""
        places = self._by_guid(schema_id) if isinstance(schema_id, UUID) else self._by_id(schema_id)
        if not places:
            self._require_context()
            raise UnknownSchema(f"the registry has no schema {schema_id}")
        first, *others = {self._resolved(schema_id, *place) for place in places}
        if others:
            raise self._http.down(f"schema {schema_id} differs between contexts; {_SET_CONTEXT}")
        return first

    def _by_id(self, schema_id: int) -> list[tuple[Any, str | None]]:
        """Each schema that the id may stand for, with its context if that is known."""
        path = f"{self._prefix}schemas/ids/{schema_id}"
        answer = self._get_schema(path)
        if schema_id < 0 and not answer.is_found:
            # No schema has a negative id, and registries differ in how they say so.
            if not answer.is_not_found:
                self._require_up(answer)
            return []
        own = self._http.body(answer)
        places: list[tuple[Any, str | None]] = []
        if own is not None:
            places.append((own, self._context or DEFAULT_CONTEXT))
        # Given a subject, the registry searches every context for one that has this id under it.
        for topic in () if self._context else self._topics:
            answer = self._get_schema(f"{path}?subject={_escaped(topic)}-value")
            if not answer.is_refused and (body := self._http.body(answer)) not in (None, own):
                subject = body.get("subject") if isinstance(body, dict) else None
                places.append((body, _context_of(subject, DEFAULT_CONTEXT) if subject else None))
        return places

    def _by_guid(self, guid: UUID) -> list[tuple[Any, str | None]]:
        path = f"{self._prefix}schemas/guids/{guid}"
        answer = self._get_schema(path)
        if _has_no_route(answer) and not self._has_guids:
            # An older registry, or an outage. Two more requests in a row rule out an outage that
            # has just ended, and a proxy that alternates between a good server and a bad one.
            self._require_up(answer)
            for _ in range(2):
                if not _has_no_route(answer := self._get_schema(path)):
                    break
            else:
                raise UnknownSchema(f"the registry does not look up GUIDs, such as {guid}")
        if _is_denied(answer):
            self._require_up(answer)
            raise self._http.down(f"a message names {guid}; allow its user to read /schemas/guids")
        body = self._http.body(answer)
        if body is None:
            return []
        self._has_guids = True
        own = self._context or DEFAULT_CONTEXT
        # A GUID's references may be different schemas in each context that holds it.
        has_references = isinstance(body, dict) and body.get("references")
        holders = self._contexts_with(path) if has_references else []
        if not holders or self._context in holders:
            return [(body, own)]
        return [(body, context) for context in holders]

    def _contexts_with(self, guid_path: str) -> list[str]:
        answer = self._http.get(f"{guid_path}/ids")
        listed = None if answer.is_refused else self._http.body(answer)
        entries = [e for e in listed if isinstance(e, dict)] if isinstance(listed, list) else []
        return [_dotted(str(entry.get("context") or "")) for entry in entries]

    def _resolved(self, schema_id: SchemaId, body: Any, context: str | None) -> Found:
        self._require_schema(body, f"schema {schema_id}")
        kind = str(body.get("schemaType") or "AVRO")
        if kind not in ("AVRO", "PROTOBUF"):
            return Found(kind, ())
        references = self._references(schema_id, body, context, set())
        return Found(kind, (*references, (f"schema {schema_id}", body["schema"])))

    def _references(
        self, schema_id: SchemaId, body: dict[str, Any], context: str | None, seen: set[str]
    ) -> Iterator[tuple[str, str]]:
        references = body.get("references") or []
        for reference in references if isinstance(references, list) else [None]:
            match reference:
                case {"subject": str(subject), "version": int(version) | str(version), **more}:
                    inner_context = _context_of(subject, context)
                    imported_as = str(more.get("name") or subject)
                case _:
                    raise self._invalid_reference(schema_id)
            if inner_context is None:
                raise self._http.down(f"schema {schema_id} is in another context; {_SET_CONTEXT}")
            path = f"{self._subject_path(subject, inner_context)}/versions/{_escaped(version)}"
            if path not in seen:
                seen.add(path)
                name = f"version {quoted(version)} of {quoted(subject)}"
                inner = self._http.body(self._get_schema(f"{path}?deleted=true"))
                if inner is None:
                    raise UnknownSchema(
                        f"the registry lacks {name}, which schema {schema_id} needs"
                    )
                self._require_schema(inner, name)
                yield from self._references(schema_id, inner, inner_context, seen)
                yield imported_as, inner["schema"]

    def _get_schema(self, path: str) -> Answer:
        """A Protobuf schema is asked for again, compiled. Some registries refuse that for Avro."""
        answer = self._http.get(path)
        if not isinstance(answer.body, dict) or answer.body.get("schemaType") != "PROTOBUF":
            return answer
        compiled = self._http.get(f"{path}{'&' if '?' in path else '?'}format=serialized")
        if compiled.is_found:
            return compiled
        if compiled.status in (400, 422, 501):  # it has only the text, which the decoder reports
            return answer
        raise self._http.down(f"it answered {compiled.status} when asked to compile a schema")

    def _subject_path(self, subject: str, context: str) -> str:
        if _context_of(subject, None) is None:
            if context == self._context:
                return f"{self._prefix}subjects/{_escaped(subject)}"
            if context != DEFAULT_CONTEXT:
                subject = f":{context}:{subject}"
        return f"subjects/{_escaped(subject)}"

    def _invalid_reference(self, schema_id: SchemaId) -> RegistryDown:
        return self._http.down(
            f"its answer for schema {schema_id} has a reference with no subject or no version; "
            "fix the schema in the registry"
        )

    def _require_schema(self, body: Any, name: str) -> None:
        if not isinstance(body, dict) or not isinstance(body.get("schema"), str):
            raise self._http.down(f"its answer for {name} has no schema")

    def _require_up(self, doubtful: Answer) -> None:
        """Raise the outage that an answer may show, unless other answers are a registry's."""
        types = self._http.get(f"{self._prefix}schemas/types")
        if types.is_found and isinstance(types.body, list) and "AVRO" in types.body:
            return
        # Older registries have no list of types. Ids begin at 1.
        if not self._http.get(f"{self._prefix}schemas/ids/0").is_not_found:
            self._http.body(doubtful)

    def _require_context(self) -> None:
        """In a misspelt context every id is unknown, and that must reject nothing."""
        if not self._prefix or (answer := self._http.get("contexts")).is_refused:
            return
        if isinstance(listed := self._http.body(answer), list):
            known, context = [_dotted(str(name)) for name in listed], str(self._context)
            if context not in known:
                missing = f"it has no context {quoted(context)}"
                raise self._http.down(missing + suggestion(context, known))


def _has_no_route(answer: Answer) -> bool:
    return answer.is_refused and not (answer.is_not_found or _is_denied(answer))


def _is_denied(answer: Answer) -> bool:
    """By the registry itself, not a proxy. The GUID may be real, and access may be granted."""
    return (
        answer.status in (401, 403)
        and isinstance(answer.body, dict)
        and "error_code" in answer.body
    )


def _context_of(subject: object, unqualified: str | None) -> str | None:
    if isinstance(subject, str) and subject.startswith(":."):
        return subject.split(":")[1]
    return unqualified


def _dotted(context: str) -> str:
    """One spelling for `eu`, `.eu` and `:.eu:`."""
    return "." + context.strip(":").removeprefix(".")


def _escaped(text: object) -> str:
    return quote(str(text), safe="", errors="replace")
