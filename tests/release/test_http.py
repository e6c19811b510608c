"""The routes and metrics of a daemon that reads Kafka, with one alert past and one firing."""

import os
import re
import subprocess
from contextlib import contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import unique
from tests.support.command import started
from tests.support.ports import free_port
from tests.support.receivers import web_server
from tests.support.releases import (
    ALERTING,
    TODAY,
    assert_kept,
    events_with_loops,
    shape_of,
    whole_batches,
)
from tests.support.waiting import PATIENCE, wait_for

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
def serving(version, source, count, options, cwd):
    """A client of a daemon that has read all `count` records."""
    address = f"127.0.0.1:{free_port()}"
    line = "run", source, *ALERTING, "--group-id", unique("group"), "--listen", address
    line += "--interval", "1h", *options
    streams = {"stdout": subprocess.DEVNULL, "stderr": None}
    with (
        web_server() as webhook,
        started(*line, "--webhook", webhook.url, env=version.variables, cwd=cwd, **streams) as run,
        httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=PATIENCE) as client,
    ):

        def has_read_all():
            assert run.poll() is None
            try:
                status = client.get("/api/status").json()
            except httpx.TransportError:
                return False
            return status.get("records") == count and status["lag"] == 0

        wait_for(has_read_all)
        wait_for(lambda: webhook.bodies)
        yield client


def settled(client, route, *keys):
    """The answer, once it has these parts, which the daemon works out in the background."""

    def complete():
        answer = client.get(route).json()
        return all(answer[key] for key in keys) and answer

    return wait_for(complete)


def later_facts(client, best):
    """The facts about what the second release added."""
    [alert, *_] = client.get("/api/alerts").json()["firing"]
    for route in (
        f"/api/patterns/{best}",
        "/api/count?pattern=[m][n][o]",
        f"/api/count?pattern=[m][n]&alert={alert['id']}",
    ):
        answer = settled(client, route, "timelines", "statistics")
        label = route.partition("alert=")[0]
        yield from shape_of(answer, label)
        yield f"{label} counts {answer['support']} in {answer['users']} users"
    settled(client, "/api/highlights", "highlights")
    for tracked in client.get("/api/tracked").json()["patterns"]:
        yield f"{tracked['pattern']} is tracked as {tracked['id']}, with {tracked['support']}"
    yield f"the export is {client.get('/api/patterns.csv?item=a&sort=users').content}"


def facts(client, routes):
    best = client.get("/api/patterns").json()["patterns"][0]["id"]
    requests = [*routes, "/api/patterns?trend=true", "/api/patterns?limit=x", "/api/patterns/0"]
    settled(client, f"/api/patterns/{best}", "timelines")
    if "/api/count" in routes:
        yield from later_facts(client, best)
    for route in requests:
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
    topic, events = broker.topic(), whole_batches(events_with_loops(0, 66))
    broker.produce(topic, events)

    routes, options = routes_of(release), ()
    if "/api/tracked" in routes:
        options = "--track", "[m][n][o]", "--matches", os.devnull, "--within", "6h"

    def served(version):
        version.warmed()
        with serving(version, broker.url(topic), len(events), options, tmp_path) as client:
            return list(facts(client, routes))

    released = served(release)
    assert {"/api/alerts.firing[].id exists", "/api/alerts.past[].id exists"} < set(released)
    assert_kept(released, served(TODAY))
