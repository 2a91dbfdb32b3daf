"""The long fault run: the faults of tests/faults, many times over, in a seeded order.

    python -m benchmarks.faults [--faults 200] [--events 5000000] [--client NAME ...] [--seed 0]

Events flow throughout, at a rate that spreads them over the faults. After every tenth fault, and at
the end, the replicates and counters must equal those of the same events added once in memory, and
an alert's webhook must have heard of each row that is beyond its threshold, and of no other.
By default the two Kafka clients take turns, so that the group mostly holds one of each.
"""

import argparse
import sys
import tempfile
import time
import traceback
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median

from rich.console import Console
from rich.table import Table

from tests.faults import faults
from tests.faults.rig import Rig
from tests.support.kafka import running_broker
from tests.support.waiting import wait_for

CLIENTS = ("kafka-python", "confluent")
CHECK_EVERY = 10
AT_MOST = {
    faults.partition_added: 4,  # each takes a spare partition
    faults.metric_dropped_and_recreated: 3,  # each reads the whole topic again
    faults.member_joins_and_another_leaves: 10,  # these two are slow
    faults.broker_unreachable: 12,
}
USUAL_SECONDS = 4
RATES = (500, 10_000)


def schedule(count, random):
    """Each fault in turn until there are `count`, shuffled."""
    chosen = []
    while len(chosen) < count:
        chosen += [f for f in faults.FAULTS if chosen.count(f) < AT_MOST.get(f, count)]
    return random.sample(chosen[:count], count)


def run(rig, count, events, seconds):
    """Notes in `seconds` how long each fault took. Returns the largest difference at any check."""
    began, gaps = time.monotonic(), []
    for done, fault in enumerate(schedule(count, rig.random)):
        usual = (time.monotonic() - began + 10 * USUAL_SECONDS) / (done + 10)
        rate = (events - rig.traffic.sent) / (usual * (count - done))
        rig.traffic.rate = min(max(rate, RATES[0]), RATES[1])
        print(f"{done + 1:4} {rig.traffic.sent:>10,} {fault.__name__}", file=sys.stderr)
        injected = time.monotonic()
        rig.inject(fault)
        seconds[fault].append(time.monotonic() - injected)
        if (done + 1) % CHECK_EVERY == 0:
            gaps.append(rig.verify())
    rig.traffic.rate = RATES[1]
    wait_for(lambda: rig.traffic.sent >= events, "the last events", 90 + events / RATES[0])
    return max([*gaps, rig.verify()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--events", type=int, default=5_000_000)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--client", action="append", choices=CLIENTS)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    size = {"replicates": given.replicates, "spare_partitions": AT_MOST[faults.partition_added]}
    size |= {"rate": RATES[0], "spacing": 0.02, "tick": 0.2}

    began, seconds = time.monotonic(), defaultdict(list)
    logs = tempfile.NamedTemporaryFile("w", prefix="faults-", suffix=".log", delete=False)  # noqa: SIM115
    try:
        with (
            logs,
            redirect_stdout(logs),  # each process's log is printed when it ends
            tempfile.TemporaryDirectory() as folder,
            running_broker(Path(folder)) as broker,
            Rig(Path(folder), broker, given.client or CLIENTS, seed=given.seed, **size) as rig,
        ):
            gap = run(rig, given.faults, given.events, seconds)
            checked, announced = rig.clean.events, rig.webhook.announced()
    except AssertionError:
        traceback.print_exc()
        sys.exit(f"FAILED. The processes' logs are in {logs.name}")
    Path(logs.name).unlink()

    table = Table("fault", "times", "seconds, median", "longest")
    for fault in filter(seconds.get, faults.FAULTS):
        took = seconds[fault]
        name = fault.__name__.replace("_", " ")
        table.add_row(name, str(len(took)), f"{median(took):.1f}", f"{max(took):.1f}")
    Console().print(table)
    print(
        f"Passed: {given.faults} faults over {checked:,} events in "
        f"{(time.monotonic() - began) / 60:.1f} minutes, with none lost or doubled.\n"
        f"The largest relative difference from the clean run is {gap:.1e}.\n"
        f"The alert announced all {len(announced)} rows, "
        f"{sum(len(ids) > 1 for ids in announced.values())} of them more than once."
    )


if __name__ == "__main__":
    main()
