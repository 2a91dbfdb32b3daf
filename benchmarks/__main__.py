"""Every speed benchmark, each in a process of its own. Run it on an otherwise idle machine."""

import subprocess
import sys

NAMES = "kernel files file_memory queries series cells memory large_questions dashboards uploads"
NAMES += " kafka_throughput deduplication experiments"

for name in NAMES.split():
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
