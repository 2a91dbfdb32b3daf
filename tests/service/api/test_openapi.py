import re

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.support.shop import SETTINGS, fill

NAMES = {"sources": "shop", "experiments": "checkout"}
EXPERIMENT = """
[experiments.checkout]
entity = "user"
variant = "variant"
time = "at"
baseline = "A"
source = "shop"
outcomes.revenue = { value = "amount" }
"""
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


@pytest.mark.parametrize("mode", list(GenerationMode))
def test_requests_made_from_the_spec_get_documented_answers_and_no_5xx(serve, mode):
    http = serve(f'{SETTINGS}\n[sources.otel]\nkind = "otlp"\n{EXPERIMENT}', consume=True)
    fill(http)
    # The routes that take input, except the live stream, which never ends.
    spec = schemathesis.openapi.from_dict(http.get("/openapi.json").json())
    chosen = spec.include(path_regex="{name}/|/traces|/logs").exclude(path_regex="/live$")
    operations = [found.ok() for found in chosen.get_all_operations()]
    statuses = set()

    for operation in operations:
        name = NAMES.get(operation.path.split("/")[2], "revenue")

        @settings(max_examples=10, suppress_health_check=list(HealthCheck))
        @given(operation.as_strategy(generation_mode=mode), st.sampled_from([name] * 4 + [None]))
        def check(case, real_name):
            if real_name and "{name}" in case.path:
                case.path_parameters = {"name": real_name}
            reply = case.call_and_validate(base_url=str(http.base_url), checks=CHECKS)
            statuses.add(reply.status_code)

        check()
    assert (200 if mode is GenerationMode.POSITIVE else 400) in statuses


def test_the_spec_has_only_schemas_in_use_and_their_names_are_plain(serve):
    spec = serve(SETTINGS).get("/openapi.json")
    named = set(re.findall(r"#/components/schemas/([^\"]+)", spec.text))
    assert named == set(spec.json()["components"]["schemas"])
    assert "SeriesAnswer" in named
    assert all(name.isalpha() and "Validation" not in name for name in named)
