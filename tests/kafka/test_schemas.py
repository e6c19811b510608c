"""Avro and Protobuf values from a real broker, with their schemas in a real registry."""

import io
import json
import ssl
import subprocess
import sys
import uuid
from base64 import b64encode
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from rnpstream.decoding.codecs import schema_codec
from rnpstream.decoding.codecs.avro import avro_parser
from rnpstream.decoding.codecs.protobuf import protobuf_parser
from rnpstream.decoding.codecs.schema_registry import Schema
from rnpstream.decoding.options import Reading
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model.events import EVENT_ID, Events
from rnpstream.util.times import SECOND
from tests.support.broker import encode, require_java, unique
from tests.support.certificates import certify
from tests.support.command import rnpstream
from tests.support.kafka_reading import START, events, numbers, opened, read_all, read_until
from tests.support.parts import missing
from tests.support.receivers import held_port
from tests.support.schema_registry import Registry, gateway

try:
    import fastavro
    from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
except ImportError:
    fastavro = None

MOMENT = datetime.fromtimestamp(START, UTC)
PASSWORD = "correct:h0rse,@"


@pytest.fixture(scope="module")
def registry():
    require_java()
    if fastavro is None:
        missing("the extra `schemas` is not installed")
    with Registry() as running:
        yield running


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    for name in ("_GRACE", "_GRACE_AFTER_OUTAGE", "_RETRY"):
        monkeypatch.setattr(schema_codec, name, 0.05)


@pytest.fixture
def port():
    with held_port() as port:
        yield port


def record(name, /, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": k, "type": v} for k, v in fields.items()],
    }


def avro(prefix, schema, value):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return prefix + stream.getvalue()


PLAIN = record("Event", user="string", time="long", item="string")


def plain(registry, wanted):
    prefix = registry.register(PLAIN)
    return [avro(prefix, PLAIN, event) for event in events(wanted)]


def read(broker, url, values, settings=(), **reading):
    """The events of these values as (user, seconds, items), and the causes of those rejected."""
    topic = broker.topic()
    broker.produce(topic, values, key="k")
    reading = Reading(schema_registry=url, **reading)
    with opened(broker.url(topic), reading=reading, settings=settings, until_end=True) as source:
        batches = read_all(source)
    found = Events.concat([batch.events for batch in batches if len(batch.events)])
    items = iter(found.items)
    seconds = [] if found.times is None else (found.times / SECOND).tolist()
    rows = zip(found.users, seconds, found.sizes.tolist(), strict=True)
    causes = [rejection.cause for batch in batches for rejection in batch.rejected]
    return [(user, at, [next(items) for _ in range(size)]) for user, at, size in rows], causes


def test_avro_with_nested_fields_unions_and_a_referenced_schema(broker, registry):
    line = record("shop.Line", sku=["null", "string", "long"])
    subject = unique("line")
    registry.register(line, subject=subject)
    order = record(
        "shop.Order",
        who=["null", record("Customer", id={"type": "string", "logicalType": "uuid"})],
        at=["null", {"type": "long", "logicalType": "timestamp-micros"}],
        lines={"type": "array", "items": "shop.Line"},
    )
    prefix = registry.register(order, references={"shop.Line": subject})
    order["fields"][2]["type"]["items"] = line
    ann, lines = uuid.UUID(int=7), [{"sku": "tea"}, {"sku": None}, {"sku": 12}]
    values = [{"who": who, "at": MOMENT, "lines": lines} for who in ({"id": ann}, None)]
    values = [avro(prefix, order, value) for value in values]
    found = read(broker, registry.url, values, user="who.id", time="at", items=("lines[].sku",))
    assert found == ([(str(ann), START, ["tea", "12"])], [])


def test_avros_logical_types(broker, registry):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}
    times = {
        "timestamp-millis": (MOMENT.replace(microsecond=250_000), START + 0.25),
        "timestamp-micros": (MOMENT.replace(microsecond=500_000), START + 0.5),
        "timestamp-nanos": (START * SECOND, START),
        "local-timestamp-millis": (MOMENT.replace(tzinfo=None), START),
        "date": (date(1970, 1, 3), 2 * 86400),
    }
    values = []
    for name, (time, _) in times.items():
        kind = {"type": "int" if name == "date" else "long", "logicalType": name}
        schema = record("Timed", user="int", time=kind, item=price)
        value = {"user": 1, "time": time, "item": Decimal("1.10")}
        values.append(avro(registry.register(schema), schema, value))
    expected = [("1", pytest.approx(seconds, abs=1e-3), ["1.10"]) for _, seconds in times.values()]
    assert read(broker, registry.url, values) == (expected, [])


def test_a_logical_value_that_is_out_of_range_spoils_no_other_field(registry):
    never, id_ = {"type": "long", "logicalType": "timestamp-millis"}, {"type": "string"}
    local = {"type": "long", "logicalType": "local-timestamp-nanos"}
    schema = record("Odd", ends=never, id={**id_, "logicalType": "uuid"}, at=local)
    data = avro(
        b"", record("Odd", ends="long", id=id_, at="long"), {"ends": 2**63 - 1, "id": "", "at": 5}
    )
    assert avro_parser(Schema("AVRO", json.dumps(schema)))(data) == {
        "ends": f"out of range: {2**63 - 1}",
        "id": "",
        "at": "1970-01-01T00:00:00.000000005",
    }


def test_an_any_of_a_foreign_type_spoils_no_other_field(registry):
    text = """
        syntax = "proto3";
        import "google/protobuf/any.proto";
        message M { string a = 1; repeated M inner = 2; google.protobuf.Any more = 3; }
    """
    foreign = b"\x1a\x05\x0a\x03t/X"
    data = b"\0\x0a\x01x" + b"\x12\x0a\x0a\x01y" + foreign + foreign
    found = protobuf_parser(Schema("PROTOBUF", text))(data)
    assert found == {"a": "x", "inner": [{"a": "y", "inner": []}]}


def test_each_record_is_read_with_its_own_version_among_json_and_bad_ones(broker, registry):
    subject = unique("evolving")
    kinds = {"type": "enum", "name": "Kind", "symbols": ["view", "cart"]}
    later = record("Event", note=["null", "string"], item=kinds, time="long", user="string")
    first, second = (registry.register(schema, subject=subject) for schema in (PLAIN, later))
    as_json = registry.register(
        {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}, "JSON"
    )
    old = avro(first, PLAIN, events([0])[0])
    values = [
        old,
        avro(second, later, {"note": "{", "item": "cart", "time": START, "user": "bob"}),
        events([1])[0],
        as_json + encode(events([2])[0]),
        None,
        old[:-1],
        old + b"more",
        b"\0\x7f\0\0\0" + old[5:],
        b"\0\0",
        avro(registry.register('"string"'), "string", "ann"),
        old,
    ]
    found, causes = read(broker, registry.url, values)
    assert [items for *_, items in found] == [["0"], ["cart"], ["1"], ["2"], ["0"]]
    kinds = ["invalid Avro", "invalid Avro", "unknown schema", "no schema id", "not a record"]
    assert [cause.partition(":")[0] for cause in causes] == kinds


LINE = 'syntax = "proto3"; package shop; message Line { int64 sku = 1; }'
ORDER = """
syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";
import "shop/line.proto";
message Other { string user_id = 1; }
message Shop {
  message Order {
    oneof who { string user_id = 1; int32 guest = 2; }
    google.protobuf.Timestamp at = 3;
    enum Kind { VIEW = 0; CART = 1; }
    Kind kind = 4;
    repeated Line lines = 5;
    %s
  }
}
"""


def compiled(folder, text):
    """The descriptors of an order's schema and of those that it imports."""
    (folder / "shop").mkdir(exist_ok=True)
    (folder / "shop" / "line.proto").write_text(LINE)
    (folder / "order.proto").write_text(text)
    protoc = "-m grpc_tools.protoc -I. --include_imports --descriptor_set_out=set order.proto"
    subprocess.run([sys.executable, *protoc.split()], cwd=folder, check=True)
    return descriptor_pb2.FileDescriptorSet.FromString((folder / "set").read_bytes()).file


def order_of(files, **fields):
    pool = descriptor_pool.DescriptorPool()
    for file in files:
        pool.Add(file)
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Shop.Order"))
    message = json_format.ParseDict({"at": MOMENT.isoformat(), **fields}, kind())
    return b"\x04\x02\x00" + message.SerializeToString()  # the first message in the second


def test_protobuf_with_nested_messages_a_reference_and_a_new_version(broker, registry, tmp_path):
    subject, line, later = unique("order"), unique("line"), ORDER % "optional string coupon = 6;"
    registry.register(LINE, "PROTOBUF", line)
    first, second = (
        registry.register(text, "PROTOBUF", subject, {"shop/line.proto": line})
        for text in (ORDER % "", later)
    )
    files = compiled(tmp_path, later)
    values = [
        first + order_of(files, user_id="ann", lines=[{"sku": 0}, {"sku": 2**60}]),
        second + order_of(files, guest=7, kind="CART", coupon="half"),
        second + b"\x04\x02\x00\x0a\x7f",
        second + b"\x02\x12",
    ]
    fields = {"user": "{user_id|guest}", "time": "at", "items": ("kind", "lines[].sku", "coupon")}
    found, causes = read(broker, registry.url, values, **fields)
    assert found == [("ann", START, ["VIEW", "0", str(2**60)]), ("7", START, ["CART", "half"])]
    assert [cause.partition(":")[0] for cause in causes] == ["invalid Protobuf"] * 2


def test_protobuf_schemas_in_base64_and_with_confluents_built_in_imports(registry, tmp_path):
    files = compiled(tmp_path, ORDER % "")
    *_, line, order = (b64encode(file.SerializeToString()).decode() for file in files)
    parse = protobuf_parser(Schema("PROTOBUF", order, {"shop/line.proto": line}))
    assert parse(order_of(files, lines=[{"sku": 5}]))["lines"] == [{"sku": "5"}]
    text = """
        syntax = "proto3";
        import "confluent/meta.proto";
        import "google/type/date.proto";
        message M { string a = 1 [(confluent.field_meta) = {doc: "a"}]; google.type.Date d = 2; }
    """
    assert protobuf_parser(Schema("PROTOBUF", text))(b"\0\x0a\x01x") == {"a": "x"}
    with pytest.raises(ValueError, match=r"absent\.proto"):
        protobuf_parser(Schema("PROTOBUF", text.replace("google/type/date", "absent")))


def test_a_registry_that_is_down_is_waited_for_and_rejects_nothing(broker, registry, caplog, port):
    topic = broker.topic()
    broker.produce(topic, plain(registry, range(5)))
    reading = Reading(schema_registry=f"http://127.0.0.1:{port}")
    with opened(broker.url(topic), reading=reading, until_end=True) as source:
        early = read_until(source, lambda _: "Waiting for the schema registry" in caplog.text)
        with gateway(registry, port=port) as server:
            server.status = 503
            early += read_until(source, lambda _: len(server.requests) > 2)
            assert (early, source.position()["offsets"]) == ([], {f"{topic}[0]": 0})
            assert source.waiting_for == f"the schema registry at http://127.0.0.1:{port}"
            server.status = None
            assert numbers(read_all(source)) == list(range(5))
        assert source.waiting_for is None


def test_signing_in(broker, registry, tmp_path, port):
    values = plain(registry, [0])
    (tmp_path / "token").write_text("t0ken\n")
    with gateway(registry, f"Basic {b64encode(f'ann:{PASSWORD}'.encode()).decode()}") as server:
        url, dead = f"http://{server.address}", f"http://127.0.0.1:{port}"
        assert read(broker, f"{dead},{url}", values, [f"basic.auth.user.info=ann:{PASSWORD}"])[0]
        with pytest.raises(RnpstreamError, match="refuses the credentials") as caught:
            read(broker, f"http://ann:st4ple@{server.address}", values)
        assert "st4ple" not in str(caught.value)
    with gateway(registry, "Bearer t0ken") as server:
        token = f"bearer.auth.token=file:{tmp_path}/token"
        assert read(broker, f"http://{server.address}", values, [token])[0]


def test_tls_with_a_client_certificate(broker, registry, tmp_path):
    certify(tmp_path, "server", "-nodes")
    certify(tmp_path, "client", "-nodes")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "client.crt")
    tls.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    files = {"ca": "server.crt", "certificate": "client.crt", "key": "client.key"}
    settings = [f"schema.registry.ssl.{k}.location={tmp_path / name}" for k, name in files.items()]
    with gateway(registry, tls=tls) as server:
        url, values = f"https://{server.address}", plain(registry, [0])
        found, causes = read(broker, url, values, settings)
        assert (len(found), causes) == (1, [])
        with pytest.raises(RnpstreamError, match=r"not trusted.*ssl\.ca\.location"):
            read(broker, url, values)


def test_a_run_with_a_password_in_the_url_keeps_it_secret(broker, registry, tmp_path):
    topic = broker.topic()
    broker.produce(topic, plain(registry, [0, 0]))
    with gateway(registry, f"Basic {b64encode(b'ann:st4ple@').decode()}") as server:
        options = ["--schema-registry", f"http://ann:st4ple%40@{server.address}", "--minsup=1"]
        options += ["--state", tmp_path, "--group-id", unique("g"), "--log-level=debug"]
        done = rnpstream("run", broker.url(topic), "--until-end", *options)
    assert json.loads(done.stdout.splitlines()[0])["pattern"] == [["0"]]
    assert "st4ple" not in done.stderr
    assert not [path for path in tmp_path.iterdir() if b"st4ple" in path.read_bytes()]


def test_a_wrong_path_stops_the_run_rather_than_rejecting_every_record(broker, registry):
    with pytest.raises(RnpstreamError, match="Check the path of --schema-registry"):
        read(broker, f"http://127.0.0.1:{registry.port}", plain(registry, [0]))


@pytest.mark.parametrize("reading", [{"schema_registry": "host:8081"}, {"format": "avro"}])
def test_a_registry_needs_a_url(reading):
    with pytest.raises(UsageError, match=r"--schema-registry.*URL"):
        opened("kafka://127.0.0.1:1/a", reading=Reading(**reading))


def test_avro_records_have_links_and_a_digest_of_all_their_fields(broker, registry):
    at = {"type": "long", "logicalType": "timestamp-micros"}
    schema = record(
        "Visit", user=["null", "string"], anon="string", item="string", at=at, raw="bytes"
    )
    prefix, topic = registry.register(schema), broker.topic()
    visit = {"user": None, "anon": "a", "item": "x", "at": MOMENT, "raw": b"\xff"}
    visits = [visit, {**visit, "raw": b"\xfe"}, visit, {**visit, "user": "u"}]
    broker.produce(topic, [avro(prefix, schema, each) for each in visits])
    reading = Reading(schema_registry=registry.url, event_id="@content", anonymous_id="anon")
    with opened(broker.url(topic), reading=reading, until_end=True) as source:
        batches = read_all(source)
    found = Events.concat(batch.events for batch in batches)
    ids = found.extras[EVENT_ID]
    assert (found.users, list(map(ids.index, ids))) == (["a", "a", "a", "u"], [0, 1, 0, 3])
    assert [pair for batch in batches for pair in zip(*batch.links[1:], strict=True)] == [
        ("a", "u")
    ]


def test_history_in_csv_clicks_in_json_and_orders_in_avro_make_one_sequence(
    broker, registry, tmp_path
):
    order = record("Order", customer="string", placed="long", status="string")
    clicks, orders, prefix = broker.topic(2), broker.topic(), registry.register(order)
    (tmp_path / "old.csv").write_text(f"who,when,what\nann,{START},signup\n")
    broker.produce(clicks, [{"visitor": "ann", "ts": START + n, "page": "cart"} for n in (1, 3)])
    paid = ({"customer": "ann", "placed": START + n, "status": "paid"} for n in (2, 4))
    broker.produce(orders, [avro(prefix, order, value) for value in paid])
    tables = [
        (tmp_path / "old.csv", "who", "when", "what", ""),
        (broker.url(clicks), "visitor", "ts", "page", ""),
        (broker.url(orders), "customer", "placed", "status", registry.url),
    ]
    keys = "source", "user", "time", "item", "schema-registry"
    with (tmp_path / "c.toml").open("w") as config:
        for table in tables:
            print("[[input]]", *map("{} = '{}'".format, keys, table), sep="\n", file=config)
    options = "--until-end", "--minsup", 1, "--group-id", clicks, "--config", tmp_path / "c.toml"
    found = map(json.loads, rnpstream("run", *options).stdout.splitlines())
    whole = [[item] for item in ("signup", "cart", "paid", "cart", "paid")]
    assert whole in [each.get("pattern") for each in found]
