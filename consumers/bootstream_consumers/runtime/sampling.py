"""Looking at a source's latest events, for `init` and `check`. It moves no position."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from itertools import chain, islice
from typing import Any

from bootstream.pipeline import DryRun, try_events, try_sides
from bootstream.schema import Definition, Side, Unreadable
from bootstream.store import Store
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.checkpoint.missing_fields import MissingFields
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.objects import ObjectDecoder
from bootstream_consumers.settings import KafkaSource, Source
from bootstream_consumers.sources.kafka.sampling import sample_topics
from bootstream_consumers.sources.registry import open_schemas, sample_source


def try_metrics(
    store: Store, name: str, source: Source, metrics: Mapping[str, Definition], count: int
) -> dict[str, DryRun]:
    """What each metric would do with about the latest `count` messages. Empty if there are none.

    Blocks. Raises `BootstreamError` if the source cannot be read.
    """
    sample = sample_source(store, name, source, count)
    if not sample.batches:
        return {}
    schemas = open_schemas(source)
    with closing(schemas) if schemas else nullcontext():
        sides = [side for each in metrics.values() for side in each.sides_of(name)]
        decoder = Decoder.for_metrics(sides, schemas, sample.json_lines)
        chunk = Chunk.decode(sample.batches, decoder, sample.locate)
    return {metric: _try(each.sides_of(name), chunk) for metric, each in metrics.items()}


def _try(sides: Sequence[Definition], chunk: Chunk) -> DryRun:
    views, runs, hints = [chunk.unnested(side.unnest) for side in sides], [], list[str]()
    for side, view in zip(sides, views, strict=True):
        runs.append(found := try_events(side, [view.raw_events()]))
        before = MissingFields.of(side, resumed=False)
        hints += filter(None, before.after(view.decoded, found.tally).notices(before).values())
    both = [(s, v.raw_events()) for s, v in zip(sides, views, strict=True) if isinstance(s, Side)]
    return (try_sides(both) if both else runs[0])._replace(hints=tuple(dict.fromkeys(hints)))


def latest_events(source: KafkaSource, count: int) -> list[dict[str, Any] | Unreadable]:
    """Up to `count` whole events. Blocks. Raises `BootstreamError` if they cannot be read."""
    schemas = open_schemas(source)
    with closing(schemas) if schemas else nullcontext():
        decoder = ObjectDecoder((), schemas)

        def events() -> Iterator[dict[str, Any] | Unreadable]:
            for batch in sample_topics(source, count).batches:
                for payload in batch.payloads.unpack():
                    yield from chain.from_iterable(decoder.blocks(payload))

        return list(islice(events(), count))
