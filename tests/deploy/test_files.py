"""The files follow their published schemas, and agree with one another."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from docker.utils.build import exclude_paths
from kubernetes_validate import ValidationError, validate

from tests.support.deployment import (
    DEPLOY,
    ROOT,
    dockerfile,
    instructions,
    manifests,
    pods,
    read_yaml,
)

KUBERNETES = "1.33"
SERVICES = read_yaml("compose.yaml")["services"]
SETTINGS = tomllib.loads((DEPLOY / "bootstream.toml").read_text())


def schema_errors(schema, *paths):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", schema, *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_compose_file_follows_the_specification(tmp_path):
    (misspelt := tmp_path / "misspelt.yaml").write_text(
        yaml.safe_dump({"services": {"api": SERVICES["api"] | {"port": 1}}})
    )
    errors = schema_errors("vendor.compose-spec", DEPLOY / "compose.yaml", misspelt)
    assert "misspelt.yaml::" in errors
    assert "compose.yaml" not in errors


def test_the_github_workflow_follows_its_schema_and_calls_the_ci_script(tmp_path):
    workflow = ROOT / ".github/workflows/ci.yml"
    text = workflow.read_text()
    (misspelt := tmp_path / "misspelt.yaml").write_text(text.replace("runs-on", "run-on"))
    errors = schema_errors("vendor.github-workflows", workflow, misspelt)
    assert "misspelt.yaml::" in errors
    assert "ci.yml" not in errors
    assert {"run": ".ci/run"} in yaml.safe_load(text)["jobs"]["check"]["steps"]


def test_the_compose_stack_keeps_to_loopback_and_has_what_it_refers_to():
    stack = read_yaml("compose.yaml")
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert service.get("depends_on", {}).keys() <= SERVICES.keys()
        for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            assert source in stack["volumes"] or (DEPLOY / source).exists()
    assert SETTINGS["sources"]["shop"]["topic"] in SERVICES["topic"]["command"]
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"//{SERVICES['consumer']['environment']['KAFKA_SERVER']}," in advertised
    mounted = f"./bootstream.toml:{dockerfile().envs['BOOTSTREAM_CONFIG']}:ro"
    assert mounted in SERVICES["consumer"]["volumes"]


def test_prometheus_and_grafana_look_where_the_stack_puts_things():
    api, consumers = read_yaml("prometheus/prometheus.yml")["scrape_configs"]
    (port,) = instructions("EXPOSE")
    assert api["static_configs"] == [{"targets": [f"api:{port}"]}]
    (found,) = consumers["dns_sd_configs"]
    assert SERVICES[found["names"][0]]["command"][-2:] == ["--port", str(found["port"])]
    (secret,) = SERVICES["prometheus"]["secrets"]
    assert api["authorization"]["credentials_file"] == f"/run/secrets/{secret}"
    variable = read_yaml("compose.yaml")["secrets"][secret]["environment"]
    assert SETTINGS["http"]["read_token"] == f"${{{variable}}}"
    (provider,) = read_yaml("grafana/provisioning/dashboards/bootstream.yml")["providers"]
    assert (
        f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    )


def test_the_manifests_follow_the_kubernetes_schemas():
    for resource in manifests():
        assert validate(resource, KUBERNETES, strict=True) == KUBERNETES
    with pytest.raises(ValidationError):
        validate(resource | {"spec": {"prots": []}}, KUBERNETES, strict=True)


def test_every_pod_is_confined_probed_and_reached_by_its_service():
    services = {r["metadata"]["name"]: r["spec"] for r in manifests() if r["kind"] == "Service"}
    assert services.keys() == pods().keys() == {"api", "consumer", "redis"}
    for name, pod in pods().items():
        (container,) = pod["spec"]["containers"]
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert container.keys() >= {"livenessProbe", "readinessProbe"}
        assert services[name]["selector"] == pod["metadata"]["labels"]
        assert services[name]["ports"][0]["targetPort"] == container["ports"][0]["name"]


@pytest.mark.parametrize("name", ["api", "consumer"])
def test_a_pod_mounts_its_settings_and_kernels_where_the_image_looks(name):
    pod, image = pods()[name]["spec"], dockerfile().envs
    mounts = {mount["name"]: mount["mountPath"] for mount in pod["containers"][0]["volumeMounts"]}
    assert mounts.keys() == {volume["name"] for volume in pod["volumes"]}
    assert f"{mounts['settings']}/bootstream.toml" == image["BOOTSTREAM_CONFIG"]
    assert mounts["kernels"] == image["NUMBA_CACHE_DIR"]
    assert f"{mounts['kernels']}/." in pod["initContainers"][0]["command"]
    assert [str(pod["securityContext"]["runAsUser"])] == instructions("USER") != ["0"]


def test_the_builder_gets_what_the_image_needs_and_nothing_else():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    sent = exclude_paths(str(ROOT), [line for line in lines if not line.startswith("#")])
    copies = [copy.split() for copy in instructions("COPY") if not copy.startswith("--from")]
    copied = {source for *sources, _ in copies for source in sources}
    assert copied <= sent
    for path in sent - {".dockerignore"}:
        assert any(Path(path).is_relative_to(source) for source in copied)
        assert "__pycache__" not in path
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {*packages, project["project"]["readme"]} <= sent
