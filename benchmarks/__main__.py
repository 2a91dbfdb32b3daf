"""Every speed benchmark, each in a process of its own. Run it on an otherwise idle machine."""

import subprocess
import sys

for name in ("kernel", "files", "queries", "dashboards", "kafka_throughput"):
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
