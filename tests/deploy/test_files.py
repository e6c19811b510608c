"""Each file against its schema or linter, and against the others."""

import re
import sys

from rnpstream.kafka.wire import batches
from rnpstream.version import VERSION
from tests.support.command import ROOT
from tests.support.deploy_files import DEPLOY, check, documents, rules


def test_the_dockerfile_passes_its_linter_and_is_sent_all_that_it_copies():
    check("hadolint", "Dockerfile")
    copies = re.findall(r"^COPY (?!--)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    copied = set(" ".join(copies).split())
    assert copied == set(re.findall(r"!(.+)", (DEPLOY / "Dockerfile.dockerignore").read_text()))
    assert all((ROOT / name).exists() for name in copied)


def test_the_image_compiles_the_kernel_that_reads_kafka():
    [program] = re.findall(r'^RUN python -c "(.+)"$', (DEPLOY / "Dockerfile").read_text(), re.M)
    exec(program)
    assert batches._locate.signatures


def test_compose_fits_its_schema_mounts_real_files_and_stays_on_loopback():
    check("check-jsonschema", "--builtin-schema", "compose-spec", "compose.yaml")
    for service in documents("compose.yaml")[0]["services"].values():
        assert all((DEPLOY / m.split(":")[0]).is_file() for m in service.get("volumes", []))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_the_manifests_fit_the_schemas_of_kubernetes():
    said = check("kubernetes-validate", "--strict", "kubernetes/rnpstream.yaml")
    assert said.count("passed") == 3


def test_the_pod_runs_this_version_as_the_user_of_the_image():
    pod = documents("kubernetes/rnpstream.yaml")[2]["spec"]["template"]["spec"]
    assert pod["containers"][0]["image"] == f"rnpstream:{VERSION}"
    assert f"USER {pod['securityContext']['runAsUser']}:" in (DEPLOY / "Dockerfile").read_text()


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    unit = (DEPLOY / "systemd/rnpstream.service").read_text()
    copy = tmp_path / "rnpstream.service"
    copy.write_text(unit.replace("/opt/rnpstream/bin/rnpstream", sys.executable))
    assert "rnpstream.service" not in check("systemd-analyze", "verify", copy)


def test_prometheus_and_alertmanager_accept_their_configuration():
    check("promtool", "check", "config", "prometheus/prometheus.yml")
    check("amtool", "check-config", "prometheus/alertmanager.yml")


def test_every_rule_has_a_passing_unit_test_and_is_documented():
    check("promtool", "test", "rules", "prometheus/rules.test.yml")
    tests = documents("prometheus/rules.test.yml")[0]["tests"]
    names = {rule["alert"] for rule in rules()}
    assert names == {case["alertname"] for test in tests for case in test["alert_rule_test"]}
    assert names == set(
        re.findall(r"`(Rnpstream\w+)`", (ROOT / "docs/guides/monitoring.md").read_text())
    )
