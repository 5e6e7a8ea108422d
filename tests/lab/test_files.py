"""Each deployment file passes the checker of the tool that reads it."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.files import DEPLOY, ROOT
from tests.lab.compose import run

pytestmark = pytest.mark.lab


def run_in(image, folder, tool, *arguments):
    options = (
        "--rm",
        "--network=none",
        f"--volume={DEPLOY / folder}:/files:ro",
        "--workdir=/files",
    )
    return run("docker", "run", *options, f"--entrypoint={tool}", image, *arguments)


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules rules.test.yml"])
def test_promtool(images, command):
    said = run_in(images["PROMETHEUS_IMAGE"], "prometheus", "promtool", *command.split())
    assert "SUCCESS" in said


def test_amtool(images):
    said = run_in(images["ALERTMANAGER_IMAGE"], "lab", "amtool", "check-config", "alertmanager.yml")
    assert "SUCCESS" in said


@pytest.mark.parametrize(
    "arguments",
    [
        "--builtin-schema vendor.compose-spec docker-compose.yml deploy/lab/own-broker.yml",
        "--builtin-schema vendor.github-workflows .github/workflows/ci.yml",
        "--check-metaschema deploy/alert.schema.json",
    ],
)
def test_check_jsonschema(arguments):
    assert "ok" in run(sys.executable, "-m", "check_jsonschema", *arguments.split(), cwd=ROOT)


def test_systemd_analyze(tmp_path):
    unit = tmp_path / "hankelwatch.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    # It insists that the program exists.
    unit.write_text(text.replace("/opt/hankelwatch/bin", str(Path(sys.executable).parent)))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr, "a misspelt key is only a warning"
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
