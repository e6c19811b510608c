import pytest

from rnpstream.web.access import is_loopback
from tests.support.site import open_site

TOKEN = "sésame 7"
OPEN = ["/metrics", "/healthz", "/readyz"]
PRIVATE = ["/", "/static/main.js", "/api/status", "/api/patterns", "/api/alerts"]


@pytest.fixture(scope="module")
def local():
    with open_site() as site:
        site.turn()
        yield site.client


@pytest.fixture
def remote():
    with open_site(loopback=False, token=TOKEN) as site:
        site.turn()
        yield site.client


def statuses(client, paths, **headers):
    return {client.get(path, headers=headers).status_code for path in paths}


@pytest.mark.parametrize("host", ["localhost", "LocalHost:9000", "127.0.0.2:1", "[::1]:8642"])
def test_loopback_answers_to_its_own_names_on_any_port(local, host):
    assert statuses(local, OPEN + PRIVATE, host=host) == {200}


@pytest.mark.parametrize(
    "host", ["shop.example", "localhost.example", "127.0.0.1.example", "localhost:1@a.example", ""]
)
def test_loopback_refuses_other_names(local, host):
    assert statuses(local, OPEN + PRIVATE, host=host) == {403}


def test_the_wildcard_addresses_are_not_loopback():
    assert not any(map(is_loopback, ["0.0.0.0", "::", "192.0.2.1"]))


def test_elsewhere_only_metrics_and_health_need_no_token(remote):
    assert statuses(remote, OPEN, host="shop.example") == {200}
    assert statuses(remote, [*PRIVATE, "/api/patterns/1", "/metrics/", "/nowhere"]) == {401}
    for wrong in ["Bearer", "Bearer sésame", f"Bearer {TOKEN}8", f"Basic {TOKEN}"]:
        assert statuses(remote, PRIVATE, authorization=wrong.encode()) == {401}
    assert statuses(remote, PRIVATE, authorization=f"Bearer {TOKEN}".encode()) == {200}


def test_elsewhere_with_no_token_set_nothing_opens_the_rest():
    with open_site(loopback=False) as site:
        assert statuses(site.client, OPEN[:2]) == {200}
        assert statuses(site.client, PRIVATE, authorization="Bearer") == {403}
        answer = site.client.post("/", data={"token": ""})
        assert answer.status_code == 403
        assert "RNPSTREAM_TOKEN" in answer.json()["error"]


def test_signing_in_leaves_a_cookie_that_is_not_the_token(remote):
    assert remote.post("/", data={"token": "guess"}).status_code == 401
    assert remote.post("/", content=b"token=" + b"x" * 10_000).status_code == 413
    assert not remote.cookies
    cookie = remote.post("/", data={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "same 7" not in cookie
    assert statuses(remote, PRIVATE) == {200}
    assert statuses(remote, PRIVATE, cookie=cookie.replace("=", "=0", 1)) == {401}


def test_every_answer_carries_the_policy(local):
    for path in [*OPEN, *PRIVATE, "/nowhere"]:
        headers = local.get(path).headers
        assert "default-src 'none'" in headers["content-security-policy"]
        assert "unsafe" not in headers["content-security-policy"]
        assert headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_nothing_can_be_written(local, method):
    assert {local.request(method, path).status_code for path in OPEN + PRIVATE} == {405}
