"""Frames from confluent-kafka's serializer, and a registry that comes and goes."""

import base64
import json
import socket
import struct
import sys
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import SchemaReference

from clubchapo import SettingsError
from stream.decode.controls import control_message
from stream.decode.decoder import Decoder, as_parts
from stream.decode.options import Layout, Limits
from stream.decode.readings import Control, Readings, Refusal, RegistryUnavailableError
from tests.support.registry import Registry
from tests.support.waiting import wait_until

MOMENT = datetime(2026, 3, 9, 10, 14, 33, 250_000, tzinfo=UTC)
T = MOMENT.timestamp()
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}


def record(name="Reading", /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


FLOW = record(flow="double")


@pytest.fixture(scope="module")
def shared():
    with Registry() as made:
        yield made


@pytest.fixture
def registry(shared, monkeypatch):
    monkeypatch.setattr("stream.decode.registry.RETRY_SECONDS", 0)
    monkeypatch.setattr("stream.decode.registry.HEAD_TIMEOUT_SECONDS", 60)
    shared.down, shared.authorization, shared.asked = False, None, []
    return shared


def reader(registry, **layout):
    decoder = Decoder(Layout(**{"format": "avro", "schema_registry": registry.url} | layout), Limits())
    return lambda frame, key=None: as_parts(decoder.decode(frame, key, 9000))


def test_logical_types_unions_and_nested_records(registry):
    schema = record(
        series={"type": "string", "logicalType": "uuid"},
        booked={"type": "int", "logicalType": "date"},
        paid=MILLIS,
        amount={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        fee=["null", {"type": "fixed", "name": "F", "size": 8, "logicalType": "decimal", "precision": 9}],
        kind={"type": "enum", "name": "Kind", "symbols": ["card", "cash"]},
        shop=record("Shop", rating="float", seen=["null", MILLIS], logo="bytes"),
        extra={"type": "map", "values": "long"},
    )
    content = {"series": UUID(int=7), "booked": date(2026, 3, 1), "paid": MOMENT, "amount": Decimal("-12.50")}
    content |= {"fee": Decimal(3), "kind": "cash", "extra": {"items": 2}}
    content["shop"] = {"rating": float("nan"), "seen": None, "logo": b"\xff"}
    columns = {"amount": [-12.5], "fee": [3], "kind": ["cash"], "shop.rating": [None], "extra.items": [2]}
    assert reader(registry)(registry.frame(schema, content)) == [Readings(str(UUID(int=7)), columns, [T])]


@pytest.mark.parametrize(
    ("fields", "content", "layout", "expected"),
    [
        ({"time": {"type": "long", "logicalType": "timestamp-micros"}}, {"time": MOMENT}, {}, T),
        ({"at": {"type": "long", "logicalType": "local-timestamp-millis"}}, {"at": int(T * 1e3)}, {}, T),
        ({"at": {"type": "long", "logicalType": "timestamp-nanos"}}, {"at": int(T * 1e3) * 10**6}, {}, T),
        ({"born": MILLIS, "event_time": MILLIS}, {"born": 5, "event_time": MOMENT}, {}, T),
        ({"born": MILLIS, "ts": "double"}, {"born": 5, "ts": T}, {}, T),
        ({"ts": MILLIS, "read": MILLIS}, {"ts": 5, "read": MOMENT}, {"time_field": "read"}, T),
        ({}, {}, {}, 9.0),
    ],
)
def test_the_time_is_found_and_is_no_channel(registry, fields, content, layout, expected):
    frame = registry.frame(record(flow="double", **fields), {"flow": 1.5, **content})
    assert reader(registry, **layout)(frame, b"p") == [Readings("p", {"flow": [1.5]}, [expected])]


def test_values_arrays_and_references(registry):
    read = reader(registry)
    assert read(registry.frame({"type": "double"}, 2.5))[0].columns == {"value": [2.5]}
    many = registry.frame(
        {"type": "array", "items": record(v="int", at=MILLIS)}, [{"v": 1, "at": MOMENT}] * 2
    )
    assert read(many) == [Readings("default", {"v": [1, 1]}, [T, T])]
    registry.store("a/pump", {"schema": json.dumps(record("Pump", flow="double", at=MILLIS))})
    references = [SchemaReference("Pump", "a/pump", 1)]
    frame = registry.frame(record(pump="Pump"), {"pump": {"flow": 2, "at": MOMENT}}, references)
    assert read(frame) == [Readings("default", {"pump.flow": [2]}, [T])]


def test_a_key_may_be_avro_too(registry):
    read, frame = reader(registry), registry.frame(FLOW, {"flow": 1})
    keys = [
        registry.frame({"type": "string"}, "pump-7"),
        registry.frame(record(id="long"), {"id": 7}),
        registry.frame(record(site="string", id="long"), {"site": "x", "id": 7}),
        (65).to_bytes(8),
    ]
    assert [read(frame, key)[0].series for key in keys] == ["pump-7", "7", "site=x,id=7", "\0" * 7 + "A"]


def test_a_frame_that_cannot_be_read_is_named_for_what_it_is(registry):
    def framed(subject, schema, data=b"", **more):
        return b"\0" + registry.store(subject, {"schema": json.dumps(schema), **more}).to_bytes(4) + data

    read, good = (
        reader(registry),
        registry.frame(record(mode="string", flow="double"), {"mode": "a", "flow": 1}),
    )
    for frame, reason, words in [
        (b'{"flow": 1}', "not_avro", "looks like JSON"),
        (b"Obj\x01\x04", "not_avro", "container file"),
        (b"\0\0\0", "not_avro", "no schema's id"),
        (good[:-1], "bad_avro", "cut short"),
        (good + b"!", "bad_avro", "1 byte"),
        (good.replace(b"\x02a", b"\x02\xff"), "bad_avro", "does not fit"),
        (b"\0\0\1\0\0", "unknown_schema", "no schema 65536"),
        (b"\1" + good[1:], "not_avro", "magic byte"),
        (framed("proto", "message M {}", schemaType="PROTOBUF"), "not_avro", "PROTOBUF"),
        (framed("invalid", {"type": "nonsense"}), "bad_avro", "not valid Avro"),
        (framed("list", record(next=["null", "Reading"]), b"\2" * 10**6), "too_deep", "recursive"),
        (framed("nulls", {"type": "array", "items": "null"}, b"\xfe" * 8 + b"\1"), "bad_avro", "of nothing"),
    ]:
        with pytest.raises(Refusal, match=words) as caught:
            read(frame)
        assert caught.value.reason == reason


def test_json_names_a_frame_for_what_it_is(registry):
    with pytest.raises(Refusal, match="--format avro"):
        Decoder(Layout(), Limits()).decode(registry.frame(FLOW, {"flow": 1}), None, None)


@pytest.mark.parametrize("status", [503, 401, 404, 200])
def test_a_registry_in_trouble_makes_a_message_wait_but_not_known_schemas_or_controls(registry, status):
    read = reader(registry)
    known, new = registry.frame(FLOW, {"flow": 1}), registry.frame(record(new="int"), {"new": 2})
    read(known)
    registry.down = status
    with pytest.raises(RegistryUnavailableError, match=registry.url):
        read(new)
    key, value = control_message(Control("p", "silence", T))
    assert (read(known)[0].count, read(value, key)) == (1, [Control("p", "silence", T)])
    registry.down = False
    assert read(new)[0].columns == {"new": [2]}


def test_a_registry_that_hangs_or_is_gone_holds_nobody_up(registry, monkeypatch):
    monkeypatch.setattr("stream.decode.registry.HEAD_TIMEOUT_SECONDS", 0.01)
    frame = registry.frame(FLOW, {"flow": 1})
    with socket.create_server(("127.0.0.1", 0)) as silent:
        read = reader(registry, schema_registry=f"http://me:hunter2@127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(RegistryUnavailableError, match="not answered yet"):
            read(frame)

    def complaint():
        with pytest.raises(RegistryUnavailableError) as caught:
            read(frame)
        return "does not answer" in str(caught.value) and str(caught.value)

    assert "hunter2" not in wait_until(complaint, "the failure")


def test_credentials_and_an_unknown_schema_that_is_asked_for_once(registry):
    registry.authorization = "Basic " + base64.b64encode(b"key:se:cret").decode()
    read = reader(registry, schema_registry_auth="key:se:cret")
    for _ in range(3):
        with suppress(Refusal):
            read(b"\0\0\1\0\0")
    assert registry.asked == ["/schemas/ids/65536"]


def test_without_its_extra_it_says_what_to_install(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    monkeypatch.delitem(sys.modules, "stream.decode.avro", raising=False)
    with pytest.raises(SettingsError, match=r"clubchapo\[avro\]"):
        reader(registry)


def bare_frame(registry, schema, data, references=()):
    """For what confluent-kafka's serializer refuses to write, and Java's does not."""
    number = registry.store(
        f"bare-{hash(json.dumps(schema))}", {"schema": json.dumps(schema), "references": references}
    )
    return b"\0" + number.to_bytes(4) + data


FLOW_DATA = struct.pack("<d", 32.0)
FLOWING = [Readings("default", {"flow": [32.0]}, [9.0])]


@pytest.mark.parametrize(
    ("schema", "data"),
    [
        (["null", "Reading"], b"\2" + FLOW_DATA),
        ({"type": "array", "items": "Reading"}, b"\2" + FLOW_DATA + b"\0"),
    ],
)
def test_a_union_or_an_array_of_references_at_the_top(registry, schema, data):
    registry.store("reading", {"schema": json.dumps(FLOW)})
    references = [{"name": "Reading", "subject": "reading", "version": 1}]
    assert reader(registry)(bare_frame(registry, schema, data, references)) == FLOWING


@pytest.mark.parametrize(
    ("field", "data"),
    [
        ({"type": "string", "default": None}, b"\2x"),
        ({"type": {"type": "string", "logicalType": "uuid"}}, b"\2x"),
        ({"type": MILLIS}, b"\xfe" + 8 * b"\xff" + b"\1"),
    ],
)
def test_a_flaw_in_a_field_that_is_not_watched_costs_nothing(registry, field, data):
    schema = record(flow="double", time="long")
    schema["fields"].append({"name": "other", **field})
    assert (
        reader(registry, columns=("flow",))(bare_frame(registry, schema, FLOW_DATA + b"\x12" + data))
        == FLOWING
    )


def payments_table():
    number = record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
    moment = {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}
    row = record("Value", id="long", account="string", amount=number, paid=moment)
    source = record("Source", ts_ms="long", table="string")
    return record("Envelope", before=["null", row], after=["null", "Value"], source=source, op="string")


@pytest.mark.parametrize("prefix", ["", "after."])
def test_a_table_of_payments_from_debezium(registry, prefix):
    read = reader(registry, series_field=f"{prefix}account", columns=(f"{prefix}amount",))
    amount = {"scale": 2, "value": (-1250).to_bytes(2, signed=True)}
    row = {"id": 7, "account": "acme", "amount": amount, "paid": int(T * 1e6)}
    key = registry.frame(record("Key", id="long"), {"id": 7})

    def change(op, before, after):
        content = {"op": op, "before": before, "after": after, "source": {"ts_ms": 5000, "table": "payments"}}
        return read(registry.frame(payments_table(), content), key)

    paid = [Readings("acme", {f"{prefix}amount": [-12.5]}, [T])]
    assert change("c", None, row) == change("u", row | {"paid": 0}, row) == paid
    assert change("d", row, None) == read(None, key) == []


@pytest.mark.parametrize("wrapped", [False, True])
def test_the_same_table_in_json(wrapped):
    decoder = Decoder(Layout(series_field="account", columns=("amount",)), Limits())

    def change(op, after):
        event = {"op": op, "before": {"amount": 1}, "after": after, "source": {"ts_ms": int(1000 * T)}}
        message = json.dumps({"schema": {}, "payload": event} if wrapped else event).encode()
        return as_parts(decoder.decode(message, b'{"id":7}', 9000))

    assert change("r", {"id": 7, "account": "acme", "amount": 12.5}) == [
        Readings("acme", {"amount": [12.5]}, [T])
    ]
    assert change("d", None) == decoder.decode(None, b'{"id":7}', 9000) == []
