"""This module reads Protobuf messages. protoc compiles each schema, and generates no code."""

from __future__ import annotations

import binascii
import subprocess
import sys
import tempfile
from base64 import b64decode
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rnpstream.errors import RnpstreamError
from rnpstream.util.extras import require

if TYPE_CHECKING:
    from rnpstream.decoding.codecs.schema_registry import Schema

_ROOT = "rnpstream-root.proto"

# Confluent's registry has these built in, so a schema imports them without a reference.
_CONFLUENT = {
    "confluent/meta.proto": """
        syntax = "proto3";
        package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }
    """,
    "confluent/type/decimal.proto": """
        syntax = "proto3";
        package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
    """,
}


def protobuf_parser(schema: Schema) -> Callable[[bytes], object]:
    """A message gives the fields of its JSON form, under the names that the schema has."""
    for module in ("google.protobuf", "google.type", "grpc_tools"):
        require(module, "schemas", "reading Protobuf")
    from google.protobuf import descriptor_pool, json_format, message_factory

    pool, files = descriptor_pool.DescriptorPool(), _compiled(schema)
    for file in files:
        pool.Add(file)
    root = files[-1]

    @lru_cache(maxsize=256)
    def message_class(path: tuple[int, ...]) -> Any:
        names, messages = [root.package], root.message_type
        for index in path:
            if not 0 <= index < len(messages):
                raise ValueError("it names a message that the schema lacks")
            names.append(messages[index].name)
            messages = messages[index].nested_type
        descriptor = pool.FindMessageTypeByName(".".join(filter(None, names)))
        return message_factory.GetMessageClass(descriptor)

    as_dict = partial(
        json_format.MessageToDict,
        always_print_fields_with_no_presence=True,  # or 0 and the first enum value would vanish
        preserving_proto_field_name=True,
        descriptor_pool=pool,
    )

    def converts(message: Any) -> bool:
        try:
            as_dict(message)
        except (json_format.Error, TypeError, ValueError):
            return False
        return True

    def parse(data: bytes) -> object:
        path, start = _message_path(data)
        message = message_class(path).FromString(data[start:])
        try:
            return as_dict(message)
        except (json_format.Error, TypeError, ValueError):
            _clear_unconvertible(message, converts)
            return as_dict(message)

    return parse


def _clear_unconvertible(message: Any, converts: Callable[[Any], bool]) -> None:
    """Drop what has no JSON form, such as an `Any` of a foreign type. No option may need it."""
    for field, value in message.ListFields():
        if field.message_type is None:
            continue
        if isinstance(value, Mapping) and field.message_type.GetOptions().map_entry:
            parts = list(value.values())
        else:
            parts = [value] if hasattr(value, "ListFields") else list(value)
        for part in (each for each in parts if hasattr(each, "ListFields") and not converts(each)):
            if part.DESCRIPTOR.file.package == "google.protobuf":
                message.ClearField(field.name)
                break
            _clear_unconvertible(part, converts)


def _message_path(data: bytes) -> tuple[tuple[int, ...], int]:
    """The indexes that lead to the message's type in its schema, and where the message begins."""
    count, at = _varint(data, 0)
    path = []
    for _ in range(count):
        index, at = _varint(data, at)
        path.append(index)
    return tuple(path) or (0,), at


def _varint(data: bytes, start: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(data[start : start + 5]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return (value >> 1) ^ -(value & 1), start + place + 1
    raise ValueError("it does not say which message it is")


def _compiled(schema: Schema) -> list[Any]:
    """The descriptors of the schema's files, each after those it imports, and its own last."""
    import google.type
    from google.protobuf.descriptor_pb2 import FileDescriptorSet

    with tempfile.TemporaryDirectory(prefix="rnpstream-") as work:
        # Each file is mapped to its name, so that no name from the registry is ever a path here.
        options, given = [], FileDescriptorSet()
        texts = {**_CONFLUENT, **schema.references, _ROOT: schema.text}
        for number, (name, text) in enumerate(texts.items()):
            if descriptor := _serialized(text):
                descriptor.name = name
                given.file.append(descriptor)
            elif not set(name) & set("=:;\0"):
                Path(work, f"{number}.text").write_text(text, "utf-8")
                options.append(f"--proto_path={name}={number}.text")
        # The files of google/type are built in too, and grpc_tools adds those of google/protobuf.
        options += [f"--proto_path=google/type={folder}" for folder in google.type.__path__]
        imports = [name for file in given.file for name in file.dependency]
        targets = [name for name in [*imports, _ROOT] if name not in {f.name for f in given.file}]
        files = _protoc(work, options, targets) if targets else []
        return [*files, *given.file]


def _protoc(work: str, options: list[str], targets: list[str]) -> list[Any]:
    from google.protobuf.descriptor_pb2 import FileDescriptorSet

    if any(name.startswith(("-", "@")) for name in targets):
        raise ValueError("it imports a file whose name is not allowed")
    command = [sys.executable, "-m", "grpc_tools.protoc", *options, "--include_imports"]
    command += ["--descriptor_set_out=set", *dict.fromkeys(targets)]
    done = subprocess.run(
        command, cwd=work, capture_output=True, errors="replace", start_new_session=True
    )
    if done.returncode < 0:  # it was killed, which says nothing about the schema
        raise RnpstreamError(f"protoc was ended by signal {-done.returncode}")
    if done.returncode:
        raise ValueError(done.stderr)
    return list(FileDescriptorSet.FromString(Path(work, "set").read_bytes()).file)


def _serialized(text: str) -> Any:
    """The descriptor of a schema that was registered in base64 rather than as text, or None."""
    from google.protobuf.descriptor_pb2 import FileDescriptorProto

    try:
        return FileDescriptorProto.FromString(b64decode(text, validate=True))
    except (binascii.Error, ValueError):
        return None
