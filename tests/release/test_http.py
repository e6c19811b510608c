"""The routes and metrics of a daemon that reads Kafka, with one alert past and one firing."""

import re
import subprocess
from contextlib import contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import unique
from tests.support.command import started
from tests.support.ports import free_port
from tests.support.receivers import web_server
from tests.support.releases import ALERTING, TODAY, assert_kept, events_with_loops, shape_of
from tests.support.waiting import wait_for

QUERIES = [
    "limit=3&offset=2",
    "item=a&item=b",
    "q=B&min_length=2",
    "sort=users&order=asc",
    "sort=repeat_users",
    "sort=length",
]


def routes_of(release):
    source = "".join(file.read_text() for file in release.home.glob("rnpstream/web/*.py"))
    routes = re.findall(r'Route\(\s*"(/[^"]*)"', source)
    assert {"/", "/metrics"} < set(routes)
    return routes


@contextmanager
def serving(version, source, count, cwd):
    """A client of a daemon that has read all `count` records."""
    address = f"127.0.0.1:{free_port()}"
    line = "run", source, *ALERTING, "--group-id", unique("group"), "--listen", address
    streams = {"stdout": subprocess.DEVNULL, "stderr": None}
    with (
        web_server() as webhook,
        started(*line, "--webhook", webhook.url, env=version.variables, cwd=cwd, **streams) as run,
        httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=60) as client,
    ):

        def has_read_all():
            assert run.poll() is None
            try:
                status = client.get("/api/status").json()
            except httpx.ConnectError:
                return False
            return status.get("records") == count and status["lag"] == 0

        wait_for(has_read_all)
        wait_for(lambda: webhook.bodies)
        yield client


def facts(client, routes):
    best = client.get("/api/patterns").json()["patterns"][0]["id"]
    wait_for(lambda: client.get(f"/api/patterns/{best}").json()["timelines"])
    for route in [*routes, "/api/patterns?trend=true", "/api/patterns?limit=x", "/api/patterns/0"]:
        answer = client.get(route.format(id=best))
        kind = answer.headers["content-type"].partition(";")[0]
        yield f"{route} answers {answer.status_code} with {kind}"
        if kind == "application/json":
            yield from shape_of(answer.json(), route)
    for query in QUERIES:
        page = client.get(f"/api/patterns?{query}").json()
        yield f"?{query} finds {page['total']}: {[pattern['id'] for pattern in page['patterns']]}"
    for family in text_string_to_metric_families(client.get("/metrics").text):
        yield f"{family.name} is a {family.type}"
        for name, labels, *_ in family.samples:
            yield f"{name} has the labels {sorted(labels)}"
            yield from (f"{name} has {k}={v}" for k, v in labels.items() if k != "version")


def test_every_route_key_metric_and_label_is_kept(release, broker, tmp_path):
    topic, events = broker.topic(), events_with_loops(0, 66)
    broker.produce(topic, events)

    def served(version):
        with serving(version, broker.url(topic), len(events), tmp_path) as client:
            return list(facts(client, routes_of(release)))

    released = served(release)
    assert {"/api/alerts.firing[].id exists", "/api/alerts.past[].id exists"} < set(released)
    assert_kept(released, served(TODAY))
