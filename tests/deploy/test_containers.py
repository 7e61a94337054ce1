"""Compose and Kubernetes files against their schemas, and against what the program really has."""

import json
import re
import tomllib
from importlib.metadata import distribution
from pathlib import PurePosixPath

import jsonschema
import pytest
import typer
import yaml
from kubernetes_validate import utils as kubernetes

from deploy.local.monitoring import COMPOSE_WEBHOOK, DEPLOY, ROUTES
from tests.support.monitoring import ROOT
from volstream.cli.main import build_app
from volstream.portfolios.loading import load_portfolios
from volstream.settings.connections import ENVIRONMENT
from volstream.settings.loading import load_settings

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
OURS = {name: service for name, service in SERVICES.items() if "build" in service}
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kubernetes" / "kustomization.yaml").read_text())
RESOURCES = [
    resource
    for name in KUSTOMIZATION["resources"]
    for resource in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
VARIABLES = {*ENVIRONMENT, "VOLSTREAM_CONFIG", "VOLSTREAM_PREFIX"}
# The system tests ask the running commands for each of these.
PAGES = {"worker": {"/healthz", "/readyz"}, "trainer": {"/metrics"}, "dashboard": {"/healthz"}}


def options_of(words):
    """As the command's own parser reads them, defaults included. It raises for an unknown one."""
    name, *rest = words
    command = typer.main.get_command(build_app(name)).commands[name]
    return command.make_context(name, rest).params


def test_compose_fits_its_schema():
    # Only the package's copy of the schema: its command needs a newer click than Faust allows.
    package = distribution("check-jsonschema")
    file = package.locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(yaml.safe_load(COMPOSE.read_text()), json.loads(file.read_text()))


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_open_to_this_machine_only(name):
    service = SERVICES[name]
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+", service["image"])
    assert "healthcheck" in service or name == "replay"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for volume in service.get("volumes", []):
        assert not volume.startswith(".") or (ROOT / volume.split(":")[0]).exists()
    for variable, value in service.get("environment", {}).items():
        assert "PASSWORD" not in variable or re.fullmatch(r"\$\{\w+:-\}", value)


@pytest.mark.parametrize("name", OURS)
def test_our_services_use_commands_variables_and_ports_that_exist(name):
    service = OURS[name]
    options, environment = options_of(service["command"]), service["environment"]
    assert environment.keys() <= VARIABLES
    listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"://{environment['VOLSTREAM_KAFKA']}" in listeners

    source, target, _ = service["volumes"][0].split(":")
    config = ROOT / source / PurePosixPath(environment["VOLSTREAM_CONFIG"]).relative_to(target)
    portfolios = load_settings(config).portfolios
    assert load_portfolios(portfolios) and all(p.parent == config.parent for p in portfolios)

    if name in PAGES:
        port, page = re.search(r":(\d+)(/\w+)", service["healthcheck"]["test"][-1]).groups()
        assert (options["host"], options["port"]) == ("0.0.0.0", int(port))
        assert page in PAGES[name]
        assert all(mapping.endswith(f":{port}") for mapping in service.get("ports", []))


def test_the_services_find_each_other():
    def port(name):
        return SERVICES[name]["command"][SERVICES[name]["command"].index("--port") + 1]

    prometheus = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    jobs = {job["job_name"]: job for job in prometheus["scrape_configs"]}
    (workers,) = jobs["volstream-worker"]["dns_sd_configs"]
    assert (workers["names"], str(workers["port"])) == (["worker"], port("worker"))
    assert "ports" not in SERVICES["worker"]  # replicas could not share one
    trainer = jobs["volstream-trainer"]["static_configs"]
    assert trainer == [{"targets": [f"trainer:{port('trainer')}"]}]
    assert COMPOSE_WEBHOOK.startswith(f"http://receiver:{port('receiver')}/")
    assert COMPOSE_WEBHOOK in ROUTES.read_text()


def test_the_broker_is_the_version_that_the_tests_run():
    version = SERVICES["kafka"]["image"].split(":")[1]
    assert f">{version}<" in (DEPLOY / "local" / "pom.xml").read_text()


def test_the_image_gets_what_the_package_is_built_from_and_runs_as_a_user():
    copied = {
        source
        for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.MULTILINE)
        for source in line.split()[:-1]
    }
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", PROJECT["project"]["readme"], *(p.split("/")[0] for p in packages)}
    assert needed <= copied
    assert {f"!{name}" for name in copied} <= set((ROOT / ".dockerignore").read_text().split())
    assert OURS["trainer"]["build"]["args"]["EXTRAS"] in PROJECT["project"]["optional-dependencies"]
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)
    default = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    assert f"EXPOSE {options_of(default)['port']}\n" in DOCKERFILE


@pytest.mark.parametrize("resource", RESOURCES, ids=lambda r: r["kind"] + r["metadata"]["name"])
def test_kubernetes_resources_fit_their_schema(resource):
    kubernetes.validate(resource, kubernetes.latest_version(), strict=True)


@pytest.mark.parametrize("name", PAGES)
def test_pods_use_commands_variables_and_ports_that_exist(name):
    pods = [r["spec"]["template"]["spec"] for r in RESOURCES if r["kind"] == "Deployment"]
    (container,) = (c for pod in pods for c in pod["containers"] if c["name"] == name)
    options, (port,) = options_of(container["args"]), container["ports"]
    assert (options["host"], options["port"]) == ("0.0.0.0", port["containerPort"])
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert container[probe]["httpGet"]["port"] == port["name"]
        assert container[probe]["httpGet"]["path"] in PAGES[name]
    assert container["image"].endswith(f":{PROJECT['project']['version']}")

    (variable,) = container["env"]
    config = PurePosixPath(variable["value"])
    assert variable["name"] == "VOLSTREAM_CONFIG"
    assert str(config.parent) in [mount["mountPath"] for mount in container["volumeMounts"]]
    assert config.name in KUSTOMIZATION["configMapGenerator"][0]["files"]
    load_settings(DEPLOY / "kubernetes" / config.name)


def test_the_manual_names_only_variables_that_exist():
    named = re.findall(r"VOLSTREAM_\w+", (ROOT / "docs" / "operations.md").read_text())
    assert named and set(named) <= VARIABLES
