"""A short hash that names a consumer group or a lease after what its consumers share."""

import hashlib
import json


def fingerprint(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
