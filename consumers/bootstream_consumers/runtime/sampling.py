"""Looking at a source's latest events, for `init` and `check`. It moves no position."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice

from bootstream.events.raw import RawEvents
from bootstream.pipeline import DryRun, try_events, try_sides
from bootstream.schema import Definition, Side
from bootstream.store import Store
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.checkpoint.missing_fields import MissingFields
from bootstream_consumers.decoding.blocks import Event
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
    with open_schemas(source) as schemas:
        sides = [side for each in metrics.values() for side in each.sides_of(name)]
        decoder = Decoder.for_metrics(sides, schemas, sample.json_lines)
        chunk = Chunk.decode(sample.batches, decoder, sample.locate)
    return {metric: _try(each.sides_of(name), chunk) for metric, each in metrics.items()}


def _try(sides: Sequence[Definition], chunk: Chunk) -> DryRun:
    """Each side is tried alone for its missing fields, and an outcome's sides then together."""
    joined: list[tuple[Side, RawEvents]] = []
    hints: list[str] = []
    for side in sides:
        view = chunk.unnested(side.unnest)
        run = try_events(side, [view.raw_events()])
        before = MissingFields.of(side, resumed=False)
        hints += filter(None, before.after(view.decoded, run.tally).notices(before).values())
        if isinstance(side, Side):
            joined.append((side, view.raw_events()))
    return (try_sides(joined) if joined else run)._replace(hints=tuple(dict.fromkeys(hints)))


def latest_events(source: KafkaSource, count: int) -> list[Event]:
    """Up to `count` whole events. Blocks. Raises `BootstreamError` if they cannot be read."""
    with open_schemas(source) as schemas:
        decoder, batches = ObjectDecoder((), schemas), sample_topics(source, count).batches
        payloads = (payload for batch in batches for payload in batch.payloads.unpack())
        blocks = chain.from_iterable(map(decoder.blocks, payloads))
        return list(islice(chain.from_iterable(blocks), count))
