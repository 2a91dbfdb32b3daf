"""A short name for what a set of interchangeable consumers have in common."""

import hashlib
import json


def fingerprint(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
