"""The files in `deploy/`, read as Docker and Kubernetes would read them."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SECRETS = {"READ_TOKEN": "open-sesame", "REDIS_PASSWORD": "hunter2", "GRAFANA_PASSWORD": "admin2"}


@dataclass(frozen=True)
class Container:
    arguments: list[str]
    environment: dict[str, str]
    probes: list[list[str] | str]
    """Commands, and paths to get."""


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def dockerfile():
    from dockerfile_parse import DockerfileParser

    return DockerfileParser(str(DEPLOY))


def instructions(name):
    """The values of the Dockerfile's instructions of one kind, as lists where they are JSON."""
    values = [step["value"] for step in dockerfile().structure if step["instruction"] == name]
    return [json.loads(value) if value.startswith("[") else value for value in values]


def manifests():
    files = [DEPLOY / name for name in read_yaml("kustomization.yaml")["resources"]]
    return [resource for file in files for resource in yaml.safe_load_all(file.read_text())]


def pods():
    workloads = (resource for resource in manifests() if resource["kind"] != "Service")
    return {workload["metadata"]["name"]: workload["spec"]["template"] for workload in workloads}


def in_compose(name):
    text = (DEPLOY / "compose.yaml").read_text()
    filled = re.sub(r"\$\{(\w+)(:\?[^}]*)?\}", lambda found: SECRETS[found[1]], text)
    service = yaml.safe_load(filled)["services"][name]
    return Container(
        service["command"], service["environment"], [service["healthcheck"]["test"][1:]]
    )


def in_kubernetes(name):
    (container,), environment = pods()[name]["spec"]["containers"], {}
    sources = {"bootstream": SECRETS} | {
        made["name"]: dict(literal.split("=") for literal in made.get("literals", []))
        for made in read_yaml("kustomization.yaml")["configMapGenerator"]
    }

    def expanded(text):
        return re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], text)

    for source in container.get("envFrom", []):
        (reference,) = source.values()
        environment |= sources[reference["name"]]
    for variable in container["env"]:
        if secret := variable.get("valueFrom", {}).get("secretKeyRef"):
            environment[variable["name"]] = sources[secret["name"]][secret["key"]]
        else:
            environment[variable["name"]] = expanded(variable["value"])
    probes = [value for key, value in container.items() if key.endswith("Probe")]
    checks = [probe["exec"]["command"] for probe in probes if "exec" in probe]
    checks += [probe["httpGet"]["path"] for probe in probes if "httpGet" in probe]
    return Container(list(map(expanded, container["args"])), environment, checks)
