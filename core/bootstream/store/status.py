"""A metric's status: its counters, rejects, notices, memory and consumers' heartbeats."""

from bootstream.results import Status
from bootstream.schema import HOUR, Caveat, instant
from bootstream.store.counts import StoredCounts
from bootstream.store.heartbeats import CONFLICT, recent_heartbeats
from bootstream.store.layout import as_texts
from bootstream.store.meta import Meta
from bootstream.store.registry import Registry
from bootstream.store.sizing import stored_bytes


def read_status(registry: Registry, name: str) -> Status:
    """A metric's status, from one transaction. Raises `UnknownMetricError` or `StoreError`."""
    server, layout = registry.server, registry.require(name).layout
    key = layout.key
    stored_meta, stored_counts, notices, rejects, heartbeats, usage, *sizes = server.transaction(
        [
            ("HGETALL", layout.meta),
            ("HGETALL", key("counts")),
            ("HGETALL", key("notices")),
            ("LRANGE", key("rejects"), 0, -1),
            ("HGETALL", key("consumers")),
            ("HGETALL", key("usage")),
            ("HLEN", key("versions")),
            ("SCARD", key("groups")),
            ("ZCARD", key("overflow")),
            ("ZCOUNT", key("overflow"), "(-inf", "+inf"),
            ("HLEN", layout.joined),
        ]
    )
    meta = Meta.parse(name, stored_meta)
    if meta is None or meta.layout != layout:  # dropped just now
        return read_status(registry, name)
    now = server.now(layout.meta)
    counts = StoredCounts(meta, stored_counts, rejects, since=now - HOUR)
    tally = counts.tally
    consumers = recent_heartbeats(heartbeats, now)
    lags = [consumer.lag for consumer in consumers if consumer.lag is not None]
    read = {consumer.source for consumer in consumers if consumer.state == "consuming"}

    warnings = counts.warnings(notices)
    conflicts = {each.detail for each in consumers if each.state == CONFLICT}
    warnings += [Caveat(code="definition_conflict", message=cause) for cause in sorted(conflicts)]
    buckets, groups, overflow_groups, overflowed, joined = sizes
    # Format 1 has one overflow group, and counts it among the others.
    if groups - overflow_groups + bool(overflowed) > meta.definition.max_groups:
        message = 'There are more groups than max_groups; the later ones count under "(other)".'
        warnings.append(Caveat(code="too_many_groups", message=message))
    times = {field: instant(at) for field, at in meta.times.items() if "horizon" not in field}
    return Status(
        name=name,
        definition=meta.definition,
        read=tally.read,
        counted=tally.counted,
        filtered=tally.filtered,
        rejected=tally.rejected,
        rejects=dict(tally.rejects),
        reject_examples=list(tally.reject_examples),
        rejected_events=counts.rejected_events,
        groups=groups,
        commits=int(stored_counts.get(b"commits", 0)),
        oldest_event=times.get("oldest"),
        newest_event=times.get("newest"),
        last_commit=times.get("last_commit"),
        consumers=consumers,
        lag=sum(lags) if lags else None,
        events_per_second=sum(consumer.events_per_second for consumer in consumers),
        stale=None not in read and not read.issuperset(meta.definition.sources),
        warnings=warnings,
        duplicates=tally.duplicates,
        erased=int(stored_counts.get(b"erased", 0)),
        memory_bytes=stored_bytes(meta, as_texts(usage), buckets, groups, joined),
        entities=tally.joined.get("entities", 0) if meta.definition.join else None,
        shared_entities=tally.joined.get("shared", 0) if meta.definition.join else None,
    )
