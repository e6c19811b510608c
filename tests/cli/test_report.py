import json
import re

import pytest

import rnpstream as library
from tests.support.command import rnpstream
from tests.support.planted import write_planted


@pytest.fixture
def shop(tmp_path):
    return write_planted(tmp_path / "shop.csv")


def content_of(html):
    return json.loads(re.search(r'id="content">(.*?)</script>', html)[1])


def test_the_command_and_the_library_write_the_same_page(shop, tmp_path):
    done = rnpstream("report", shop, "--at", "2024-04-05", "--max-gap", "2d", cwd=tmp_path)
    assert "report.html" in done.stderr
    html = (tmp_path / "report.html").read_text("utf-8")
    assert html == library.report(shop, at="2024-04-05", max_gap="2d")
    content = content_of(html)
    assert content["limits"] == {"max_gap": "2d"}
    assert content["comparison"]["a"]["label"] == "from 2024-04-05"
    assert sum(content["read"]["activity"]["counts"]) == content["read"]["steps"] == 2580


def test_it_names_no_user_and_no_folder_unless_asked(shop, tmp_path):
    html = library.report(shop, where="user!=customer-7")
    assert "customer-" not in html
    assert tmp_path.name not in html
    [highlight] = content_of(library.report(shop, name_users=True))["highlights"]
    assert highlight["named"][0] == {"user": "customer-0", "support": 1}


def test_it_reports_on_a_daemons_state(shop, tmp_path):
    rnpstream("run", shop, "--minsup", 500, "--state", tmp_path / "state")
    html = rnpstream("report", "--state", tmp_path / "state", "--output", "-").stdout
    assert content_of(html)["highlights"] == content_of(library.report(shop))["highlights"]


def test_it_overwrites_neither_its_input_nor_a_daemons_output(shop, tmp_path):
    before = shop.read_bytes()
    assert "is an input" in rnpstream("report", shop, "--output", shop, status=2).stderr
    (tmp_path / "shop.toml").write_text('output = ["shop.csv", "kafka://broker:9092/patterns"]')
    rnpstream("report", shop, "--config", "shop.toml", cwd=tmp_path)
    assert shop.read_bytes() == before
    assert (tmp_path / "report.html").exists()


def test_a_missing_folder_is_found_before_any_work(tmp_path):
    done = rnpstream("report", "none.csv", "--output", tmp_path / "no" / "r.html", status=2)
    assert "no such folder" in done.stderr
