"""One story, as each tracker would write it. `inspect` must propose what reads it rightly."""

import csv
import json
import shlex
import subprocess
from datetime import UTC, datetime
from typing import NamedTuple
from uuid import NAMESPACE_URL, uuid5

import pytest

from rnpstream.cli.inspection import inspection
from rnpstream.decoding.options import Reading
from tests.support.command import records
from tests.support.reading import written


class Step(NamedTuple):
    number: int
    device: str
    user: str | None
    event: str
    delay: int = 0  # of a resend, in seconds

    @property
    def id(self):
        return str(uuid5(NAMESPACE_URL, str(self.number)))

    @property
    def seconds(self):
        return 1_710_410_400 + 60 * self.number + self.delay

    def iso(self, later=0):
        return datetime.fromtimestamp(self.seconds + later, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")

    def sql(self, later=0):
        return self.iso(later).replace("T", " ").removesuffix("Z")


STORY = [
    Step(0, "d1", None, "view"),
    Step(1, "d2", None, "view"),
    Step(2, "d1", None, "cart"),
    Step(2, "d1", None, "cart", delay=3),
    Step(3, "d1", "ann", "login"),
    Step(4, "d3", None, "view"),
    Step(5, "d2", "bob", "login"),
    Step(6, "d1", "ann", "buy"),
    Step(6, "d1", "ann", "buy", delay=3),
    Step(7, "d2", "bob", "cart"),
    Step(8, "d3", None, "view"),
]
SEQUENCES = {"ann": "[view][cart][login][buy]", "bob": "[view][login][cart]", "d3": "[view][view]"}


def segment(s):
    call = (
        {"type": "page", "name": "view"}
        if s.event == "view"
        else {"type": "track", "event": s.event}
    )
    return {
        "anonymousId": s.device,
        "context": {"ip": "192.0.2.1", "page": {"path": f"/{s.number}"}, "device": {"id": "x"}},
        "messageId": s.id,
        "originalTimestamp": s.iso(-900),
        "properties": {"product_id": s.number, "id": s.number},
        "receivedAt": s.iso(2),
        "sentAt": s.iso(-899),
        "timestamp": s.iso(),
        "userId": s.user,
        **call,
    }


def rudderstack(s):
    return {
        "channel": "web",
        "context": {"sessionId": 1710410400000, "traits": {"userId": s.user}},
        "type": "track",
        "messageId": s.id,
        "originalTimestamp": s.iso(),
        "anonymousId": s.device,
        "userId": s.user or "",
        "event": s.event,
        "rudderId": f"r-{s.device}",
        "sentAt": s.iso(1),
    }


def segment_tracks(s):
    return {
        "id": s.id,
        "anonymous_id": s.device,
        "context_device_id": "x",
        "context_page_path": f"/{s.number}",
        "event": s.event,
        "event_text": s.event.title(),
        "original_timestamp": s.sql(-900),
        "received_at": s.sql(2),
        "timestamp": s.sql(),
        "user_id": s.user,
        "uuid_ts": s.sql(3600),
    }


def snowplow(s):
    is_structured = s.event != "view"
    return {
        "app_id": "shop",
        "etl_tstamp": s.sql(9),
        "collector_tstamp": s.sql(2),
        "dvce_created_tstamp": s.sql(-900),
        "event": "struct" if is_structured else "unstruct",
        "event_id": s.id,
        "user_id": s.user,
        "user_ipaddress": "192.0.2.1",
        "domain_userid": s.device,
        "network_userid": f"n-{s.device}",
        "page_urlpath": f"/{s.number}",
        "se_action": s.event if is_structured else None,
        "domain_sessionid": f"s-{s.device}",
        "derived_tstamp": s.sql(),
        "event_name": "event" if is_structured else s.event,
    }


def amplitude_upload(s):
    return {
        **({"user_id": s.user} if s.user else {}),
        "device_id": s.device,
        "event_type": s.event,
        "time": s.seconds * 1000,
        "event_id": s.number,
        "session_id": 1710410400000,
        "insert_id": s.id,
    }


def amplitude_export(s):
    return {
        "$insert_id": s.id,
        "amplitude_id": int(s.device[1]),
        "client_event_time": s.sql(-900),
        "device_id": s.device,
        "event_id": s.number,
        "event_properties": {"item": s.number},
        "event_time": s.sql(),
        "event_type": s.event,
        "server_upload_time": s.sql(2),
        "user_id": s.user,
        "uuid": f"{s.id}{s.delay}",
    }


def mixpanel(s):
    properties = {
        "time": s.seconds,
        "distinct_id": s.user or f"$device:{s.device}",
        "$device_id": s.device,
        "$insert_id": s.id,
        "$current_url": f"/{s.number}",
        "mp_processing_time_ms": s.seconds * 1000 + 500,
        **({"$user_id": s.user} if s.user else {}),
    }
    if s.event == "buy":  # sent by a server
        del properties["$device_id"], properties["$user_id"]
    return {"event": s.event, "properties": properties}


def mixpanel_pipeline(s):
    return {
        "device_id": s.device,
        "distinct_id": s.user or f"$device:{s.device}",
        "event_name": s.event,
        "insert_id": s.id,
        "properties": {"$current_url": f"/{s.number}"},
        "time": s.sql(),
        "user_id": s.user,
    }


def mixpanel_schematized(s):
    own = {"event_name": s.event, "insert_id": s.id, "device_id": s.device, "user_id": s.user}
    return {"time": s.seconds, "distinct_id": s.user or s.device} | {
        f"mp_{name}": value for name, value in own.items()
    }


def posthog(s, web=True):
    properties = {"$insert_id": s.id[:16], "$session_id": f"s-{s.device}", "$time": s.seconds}
    if web:
        properties |= {"$device_id": s.device, **({"$user_id": s.user} if s.user else {})}
    if s.event == "login":
        properties["$anon_distinct_id"] = s.device
    return {
        "uuid": s.id,
        "event": s.event,
        "properties": properties,
        "distinct_id": s.user or s.device,
        "team_id": 1,
        "timestamp": s.iso(),
        "created_at": s.iso(2),
    }


def ga4(s):
    return {
        "event_date": "20240314",
        "event_timestamp": str(s.seconds * 10**6),
        "event_name": s.event,
        "event_params": [{"key": "ga_session_id", "value": {"int_value": "7"}}],
        "event_previous_timestamp": str((s.seconds - 5) * 10**6),
        "event_bundle_sequence_id": s.number,
        "user_id": s.user,
        "user_pseudo_id": s.device,
        "user_first_touch_timestamp": "1710000000000000",
        "stream_id": "5",
        "items": [{"item_id": "tea"}] if s.event == "buy" else [],
    }


def home_made(s):
    return {
        "eventId": s.id,
        "visitorId": s.device,
        "customerId": s.user,
        "occurredAt": s.iso(),
        "action": s.event,
    }


LAYOUTS = {
    segment: "--user userId --time timestamp --item '{event|name}' --event-id messageId "
    "--anonymous-id anonymousId",
    rudderstack: "--user userId --time originalTimestamp --item event --event-id messageId "
    "--anonymous-id anonymousId",
    segment_tracks: "--user user_id --time timestamp --item event --event-id id "
    "--anonymous-id anonymous_id",
    snowplow: "--user user_id --time derived_tstamp --item '{se_action|event_name}' "
    "--event-id event_id --anonymous-id domain_userid",
    amplitude_upload: "--user user_id --item event_type --event-id insert_id "
    "--anonymous-id device_id",
    amplitude_export: "--user user_id --time event_time --item event_type --event-id '$insert_id' "
    "--anonymous-id device_id",
    mixpanel: "--user 'properties.$user_id' --time properties.time --item event --event-id "
    "'properties.$insert_id' --anonymous-id '{properties.$device_id|properties.distinct_id}'",
    mixpanel_pipeline: "--user user_id --item event_name --event-id insert_id "
    "--anonymous-id device_id",
    mixpanel_schematized: "--user mp_user_id --item mp_event_name --event-id mp_insert_id "
    "--anonymous-id mp_device_id",
    posthog: "--user 'properties.$user_id' --time timestamp --item event --event-id uuid "
    "--anonymous-id 'properties.$device_id'",
    ga4: "--user user_id --time event_timestamp --item event_name --anonymous-id user_pseudo_id",
    home_made: "--user customerId --time occurredAt --item action --event-id eventId "
    "--anonymous-id visitorId",
}


def as_json(folder, rows):
    return str(written(folder / "in.jsonl", "".join(json.dumps(each) + "\n" for each in rows)))


def as_csv(folder, rows):
    """Write nested values as JSON in a cell, as a warehouse does."""
    names = dict.fromkeys(name for each in rows for name in each)
    with open(folder / "in.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        for each in rows:
            nested = {n: json.dumps(v) for n, v in each.items() if isinstance(v, dict | list)}
            writer.writerow(each | nested)
    return file.name


def inspected(path, **options):
    """Return all the lines, the options of the command, and the sequences by user."""
    lines = list(inspection([path], Reading(**options)))
    shown = lines[lines.index("Some sequences, as they will be mined:") + 1 :]
    command = lines[-1].removeprefix(f"  rnpstream mine {shlex.quote(path)} ")
    sequences = dict(line.split() for line in shown[: shown.index("")])
    return lines, command.removesuffix(" --best 20 --min-steps 2"), sequences


@pytest.mark.parametrize("write", [as_json, as_csv])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_story(tmp_path, layout, write):
    story = [step for step in STORY if not (step.delay and layout is ga4)]
    lines, options, sequences = inspected(write(tmp_path, list(map(layout, story))))
    assert options == LAYOUTS[layout]
    assert "No doubts." in lines
    assert sequences == SEQUENCES


def test_events_in_an_envelope(tmp_path):
    assert inspected(as_json(tmp_path, [{"data": segment(s)} for s in STORY]))[2] == SEQUENCES


def test_columns_in_capitals(tmp_path):
    rows = [{name.upper(): value for name, value in segment_tracks(s).items()} for s in STORY]
    _, options, sequences = inspected(as_csv(tmp_path, rows))
    assert (options.lower(), sequences) == (LAYOUTS[segment_tracks], SEQUENCES)


def test_logins_are_followed_backwards_if_no_field_has_only_users(tmp_path):
    lines, _, sequences = inspected(as_json(tmp_path, [posthog(s, web=False) for s in STORY]))
    assert sequences == dict(zip(["d1", "d2", "d3"], SEQUENCES.values(), strict=True))
    assert any("the id before their login" in line for line in lines)


def test_a_user_that_is_still_empty_is_proposed_and_one_that_is_absent_is_not(tmp_path):
    rows = [ga4(step._replace(user=None)) for step in STORY]
    assert inspected(as_csv(tmp_path, rows))[1] == LAYOUTS[ga4]
    rows = [{name: value for name, value in each.items() if value} for each in rows]
    assert inspected(as_json(tmp_path, rows))[1].startswith("--user user_pseudo_id --time")


def test_a_user_that_is_given_gets_no_anonymous_id_that_is_not_its_own(tmp_path):
    path = as_json(tmp_path, list(map(segment, STORY)))
    assert "--anonymous-id anonymousId" in inspected(path, user="userId")[1]
    assert "--anonymous-id" not in inspected(path, user="anonymousId")[1]


@pytest.mark.parametrize(
    "more",
    [
        lambda n: {"id": n},
        lambda n: {"order_id": n // 2, "request_id": n},
        lambda n: {"EventId": f"E{n % 3}"},  # a log's template
        lambda n: {"message_id": n // 4},  # a mail that is sent, opened and clicked
        lambda n: {"device_id": n % 3},
    ],
)
def test_other_ids_are_not_proposed(tmp_path, more):
    rows = [
        {"user_id": n // 4, "time": 1710410400 + n, "item": "abc"[n % 3], **more(n)}
        for n in range(20)
    ]
    assert inspected(as_json(tmp_path, rows))[1] == "--user user_id"


def test_the_printed_command_runs_in_a_shell(tmp_path):
    lines = inspected(as_json(tmp_path, list(map(mixpanel, STORY))))[0]
    echo = subprocess.run(f"printf '%s\\n' {lines[-1]}", shell=True, capture_output=True, text=True)
    found = {str(each["pattern"]): each["support"] for each in records(*echo.stdout.split()[1:])}
    assert found["[['view'], ['cart']]"] == 2
    assert "[['buy'], ['buy']]" not in found


def test_it_says_what_the_id_options_did(tmp_path):
    text = " ".join(inspected(as_json(tmp_path, list(map(segment, STORY))))[0])
    assert "skipped 2 (duplicate)" in text
    assert "Linked 2 anonymous ids." in text
    text = " ".join(inspected(as_json(tmp_path, list(map(segment, STORY[:3]))))[0])
    assert "No record was skipped as a resend. No anonymous id was linked to a user." in text


def test_a_shared_device_is_among_the_doubts(tmp_path, caplog):
    story = [*STORY, Step(9, "d1", "eve", "login")]
    lines = inspected(as_json(tmp_path, list(map(segment, story))))[0]
    assert "'d1'" in lines[lines.index("Doubts:") + 1]
    assert caplog.messages == []
