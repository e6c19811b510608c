"""The commands and settings in deploy/, run for real with loopback in place of their hosts."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import httpx
import pytest
import yaml

from tests.support.broker import unique
from tests.support.command import environment, started
from tests.support.deploy_files import DEPLOY, check, documents, program, rules
from tests.support.ports import free_port, reserved_port
from tests.support.waiting import PATIENCE, wait_for


class Site:
    """Stands for the machine that a file was written for."""

    def __init__(self, broker, folder):
        self.broker, self.folder = broker, folder
        self.events, self.patterns = broker.topic(3), unique("patterns")
        self.listen = f"127.0.0.1:{free_port()}"

    def adapted(self, text):
        text = re.sub(r"(kafka|localhost):9092", self.broker.address, text)
        text = re.sub(r"(/|-t )events\b", rf"\g<1>{self.events}", text)
        text = text.replace("/patterns", f"/{self.patterns}")
        return re.sub(r"(/var/lib|/etc|%S)/rnpstream", str(self.folder), text)

    @contextmanager
    def daemon(self, arguments):
        adapted = map(self.adapted, arguments)
        streams = {"stdout": subprocess.DEVNULL, "stderr": None}  # an unread pipe would fill
        with started(*adapted, env={"RNPSTREAM_LISTEN": self.listen}, **streams) as process:
            wait_for(lambda: process.poll() is not None or answer(f"{self.listen}/readyz"))
            assert process.poll() is None
            yield process


def answer(url, **parameters):
    """The response, if it is a success."""
    try:
        response = httpx.get(f"http://{url}", params=parameters, timeout=PATIENCE, trust_env=False)
    except httpx.TransportError:
        return None
    return response if response.is_success else None


@contextmanager
def background(line, **settings):
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    with subprocess.Popen(line, start_new_session=True, **quiet, **settings) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def assert_it_publishes(site, arguments, config, probes=()):
    (site.folder / "rnpstream.toml").write_text(site.adapted(config))
    site.broker.produce(site.events, [{"user": n, "time": 1e9, "item": "a"} for n in range(5)])
    with site.daemon(arguments) as process:
        assert all(answer(site.listen + path) for path in probes)
        wait_for(lambda: site.broker.read(site.patterns))
        process.terminate()
        assert process.wait(PATIENCE) == 0
    assert json.loads(site.broker.read(site.patterns)[0].value)["pattern"] == [["a"]]


def test_the_pod_publishes_and_answers_its_probes(broker, tmp_path):
    config, _, stateful_set = documents("kubernetes/rnpstream.yaml")
    (container,) = stateful_set["spec"]["template"]["spec"]["containers"]
    probes = [value["httpGet"]["path"] for key, value in container.items() if "Probe" in key]
    site = Site(broker, tmp_path)
    assert_it_publishes(site, container["args"], config["data"]["rnpstream.toml"], probes)


def test_the_service_publishes(broker, tmp_path):
    unit = (DEPLOY / "systemd/rnpstream.service").read_text()
    source = re.search(r"^Environment=SOURCE=(.+)", unit, re.M)[1]
    arguments = re.search(r"^ExecStart=\S+ (.+)", unit, re.M)[1].replace("$SOURCE", source)
    config = (DEPLOY / "systemd/rnpstream.toml").read_text()
    assert_it_publishes(Site(broker, tmp_path), arguments.split(), config)


def prometheus_line(site, address, alertmanager):
    config = documents("prometheus/prometheus.yml")[0]
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [site.listen]}]
    (site.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return [
        program("prometheus"),
        f"--config.file={site.folder}/prometheus.yml",
        f"--storage.tsdb.path={site.folder}/series",
        f"--web.listen-address={address}",
    ]


@pytest.fixture(scope="module")
def composed(broker, tmp_path_factory):
    """The shop, the daemon and Prometheus, as compose.yaml starts them."""
    site = Site(broker, tmp_path_factory.mktemp("compose"))
    services = documents("compose.yaml")[0]["services"]
    python = shlex.quote(sys.executable)
    shop = site.adapted(services["shop"]["command"][0]).replace("python ", f"{python} ")
    shop = shop.replace("rnpstream", f"{python} -m rnpstream", 1)
    address = f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        receiver = f"127.0.0.1:{stack.enter_context(reserved_port())}"
        command = services["rnpstream"]["command"]
        command = [word.replace("alertmanager:9093", receiver) for word in command]
        stack.enter_context(background([*services["shop"]["entrypoint"], shop], env=environment()))
        stack.enter_context(background(prometheus_line(site, address, receiver)))
        stack.enter_context(site.daemon(command))

        def ask(route, **parameters):
            return wait_for(lambda: answer(f"{address}/api/v1/{route}", **parameters)).json()[
                "data"
            ]

        def query(expression):
            """Wait for the series, since a scrape that was slow hides them until the next."""
            print(f"waiting for {expression}")
            return wait_for(lambda: ask("query", query=expression)["result"])

        query("rate(rnpstream_epochs_total[1m]) > 0 and rnpstream_patterns > 0")
        yield SimpleNamespace(site=site, ask=ask, query=query)


def test_the_shop_reaches_the_output_topic(composed):
    def keys():
        return {record.key for record in composed.site.broker.read(composed.site.patterns)}

    wait_for(lambda: len(keys()) > 10)  # the first epochs may be small
    assert b"epoch" in keys()


def test_promtool_accepts_the_metrics(composed):
    check("promtool", "check", "metrics", stdin=answer(f"{composed.site.listen}/metrics").text)


def test_every_series_that_a_rule_names_exists_and_the_rules_are_evaluated(composed):
    expressions = " ".join(rule["expr"] for rule in rules())
    selectors = set(re.findall(r"\b(?:rnpstream_\w+|up)(?:\{[^}]*\})?", expressions))
    assert len(selectors) > 10
    for selector in sorted(selectors):
        composed.query(selector)

    def evaluated():
        return composed.ask("rules")["groups"][0]["rules"]

    wait_for(lambda: all(rule["health"] != "unknown" for rule in evaluated()))
    assert {rule["health"] for rule in evaluated()} == {"ok"}
    assert "firing" not in {rule["state"] for rule in evaluated()}


def test_every_panel_has_data(composed):
    dashboard = json.loads((DEPLOY / "grafana/rnpstream.json").read_text())
    variable = dashboard["templating"]["list"][-1]["query"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable).groups()
    instance = composed.query(metric)[0]["metric"][label]
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        expression = target["expr"].replace("$instance", instance)
        expression = expression.replace("$__rate_interval", "1m")
        series = composed.query(expression)
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= series[0]["metric"].keys()
