"""Each line of docs/guides/recipes.md, on a small export in that product's layout."""

import gzip
import json
import re
import shlex
import zipfile

import pytest

from tests.support.command import ROOT, rnpstream

RECIPES = re.findall(r"^rnpstream (.*)$", (ROOT / "docs/guides/recipes.md").read_text(), re.M)
START = 1_700_000_000
# Ann does a, b, a, b, and Bob does a, b. Bob has not signed in.
# In Segment and Mixpanel, Ann signs in after her first step, which is sent twice.
STEPS = [("ann", "a"), ("bob", "a"), ("ann", "b"), ("ann", "a"), ("bob", "b"), ("ann", "b")]


def each_step(make):
    return [make(n, user, item) for n, (user, item) in enumerate(STEPS)]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def ga4(path):
    def record(n, user, item, name):
        return {
            "event_timestamp": str((START + (n if name == "purchase" else 0)) * 10**6),
            "event_name": name,
            "user_pseudo_id": f"{user}.1700",
            "batch_event_index": n,
            "items": [{"item_id": item, "price": 1.5}],
        }

    views = each_step(lambda n, user, item: record(n, user, "other", item))
    purchases = each_step(lambda n, user, item: record(n, user, item, "purchase"))
    path.write_text(lines(views[::-1] + purchases))


def segment(path):
    def record(n, user, item):
        return {
            "messageId": f"m{n}",
            "userId": user if user == "ann" and n else None,
            "anonymousId": f"{user}-device",
            "timestamp": f"2024-01-05T10:00:0{n}.000Z",
            **({"type": "page", "name": item} if item == "a" else {"type": "track", "event": item}),
        }

    path.write_text(lines([*each_step(record), record(0, *STEPS[0])]))


def amplitude(path):
    records = each_step(
        lambda n, user, item: {
            "amplitude_id": ord(user[0]),
            "event_time": f"2024-01-05 10:00:0{n}.123000",
            "event_type": item,
        }
    )
    with zipfile.ZipFile(path, "w") as archive:
        for hour, part in enumerate([records[:3], records[3:]]):
            archive.writestr(
                f"1/1_2024-01-05_{hour}#0.json.gz", gzip.compress(lines(part).encode())
            )


def mixpanel(path):
    def record(n, user, item):
        ids = {"$insert_id": f"m{n}", "$device_id": f"{user}-device"}
        if user == "ann" and n:
            ids["$user_id"] = user
        ids["distinct_id"] = ids.get("$user_id", f"$device:{user}-device")
        return {"event": item, "properties": {"time": START + n // 4, **ids}}

    path.write_text(lines([*each_step(record), record(0, *STEPS[0])]))


def snowplow(path):
    def row(n, user, item, event="page_view"):
        cells = {1: "shop", 4: f"2024-01-05 10:00:0{n}.000", 6: event, 16: user, 36: item}
        return "\t".join(cells.get(column, "") for column in range(1, 132)) + "\n"

    path.write_text("".join([*each_step(row), row(7, "ann", "a", "page_ping")]))


def shopify(path):
    def order(n, user, item, status="paid"):
        start = f"#{1001 + n},{user}@example.com"
        time = f"2024-01-0{n + 1} 10:00:00 -0500"
        return f"{start},{status},{time},wrapping {n}\n{start},,{time},{item}\n"

    header = "Name,Email,Financial Status,Created at,Lineitem name\n"
    path.write_text("".join([header, *each_step(order), order(7, "bob", "b", "refunded")]))


def debezium(path):
    def change(n, user, item, op="c"):
        row = {"customer_id": user, "sku": item}
        after = None if op == "d" else row
        return {"payload": {"after": after, "op": op, "source": {"ts_ms": START * 1000 + n}}}

    others = [change(7, "bob", "a", "u"), change(8, "bob", "b", "d")]
    path.write_text(lines([*each_step(change), *others]))


def cloudtrail(path):
    records = each_step(
        lambda n, user, item: {
            "userIdentity": {"arn" if user == "ann" else "invokedBy": user},
            "eventTime": f"2024-01-05T10:00:0{n // 4}Z",
            "eventName": item,
        }
    )
    (folder := path / "111122223333/CloudTrail/eu-west-1/2024/01/05").mkdir(parents=True)
    for number, part in enumerate([records[:3], records[3:]]):
        content = json.dumps({"Records": part}).encode()
        (folder / f"trail_{number}.json.gz").write_bytes(gzip.compress(content))


def journal(path):
    records = each_step(
        lambda n, user, item: {
            "__REALTIME_TIMESTAMP": str(START * 10**6 + n),
            "_SYSTEMD_UNIT" if user == "ann" else "SYSLOG_IDENTIFIER": user,
            "MESSAGE": f"{item} from 192.0.2.{n}",
        }
    )
    path.write_text(lines(records))


EXPORTS = {
    "ga4.jsonl": ga4,
    "segment.jsonl": segment,
    "amplitude.zip": amplitude,
    "mixpanel.jsonl": mixpanel,
    "snowplow.tsv": snowplow,
    "orders_export.csv": shopify,
    "debezium.jsonl": debezium,
    "AWSLogs": cloudtrail,
    "journal.jsonl": journal,
}


def test_every_export_has_a_recipe():
    assert {recipe.split()[1] for recipe in RECIPES} == EXPORTS.keys()


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.split()[1])
def test_a_recipe_reads_its_export(recipe, tmp_path):
    words = shlex.split(recipe)
    EXPORTS[words[1]](tmp_path / words[1])
    done = rnpstream(*words, cwd=tmp_path)
    found = {
        "".join(item.removesuffix(" from *") for (item, *_) in each["pattern"]): each
        for each in map(json.loads, done.stdout.splitlines())
    }
    assert [found["ab"][count] for count in ("support", "users", "repeat_users")] == [3, 2, 1]
    assert "ba" not in found  # only Ann has it, and once
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning")]
    assert [line for line in warnings if "--best 20" not in line] == []
