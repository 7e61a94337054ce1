"""Compiles a registry's Protobuf schema into descriptors."""

import binascii
import subprocess
import sys
import tempfile
from base64 import b64decode
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path, PurePosixPath

import grpc_tools.protoc
from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError
from google.type import date_pb2

_MAIN = "volstream-schema.proto"
# Confluent's serializers import these without registering them, as they do Google's.
_CONFLUENT = {
    "confluent/type/decimal.proto": """
        syntax = "proto3";
        package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
    """,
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
}


def compile_schema(text: str, imports: Mapping[str, str]) -> list[Descriptor]:
    """The top-level messages, in their order. Raises `ValueError`.

    Java's serializer registers a `.proto` file's text, and Python's its descriptor in base64.
    """
    sources = {**_CONFLUENT, **imports, _MAIN: text}
    compiled = {name: file for name, text in sources.items() if (file := _descriptor(name, text))}
    needed = [_MAIN] if _MAIN not in compiled else []
    needed += [name for file in compiled.values() for name in file.dependency]
    if wanted := [name for name in dict.fromkeys(needed) if name not in compiled]:
        texts = {name: text for name, text in sources.items() if name not in compiled}
        given = [file for file in compiled.values() if file.name != _MAIN]
        compiled = {file.name: file for file in _run_protoc(wanted, texts, given)} | compiled

    pool, added = DescriptorPool(), set()

    def add(name: str) -> None:
        if name not in added:
            added.add(name)
            for dependency in compiled[name].dependency:
                add(dependency)
            pool.Add(compiled[name])

    try:
        add(_MAIN)
    except (TypeError, KeyError) as error:
        raise ValueError(str(error)) from None
    if not (names := [message.name for message in compiled[_MAIN].message_type]):
        raise ValueError("it defines no message")
    return [pool.FindFileByName(_MAIN).message_types_by_name[name] for name in names]


def _descriptor(name: str, text: str) -> FileDescriptorProto | None:
    try:
        file = FileDescriptorProto.FromString(b64decode(text, validate=True))
    except (binascii.Error, ValueError, DecodeError):
        return None
    file.name = name
    return file


def _run_protoc(
    wanted: list[str], texts: Mapping[str, str], given: list[FileDescriptorProto]
) -> list[FileDescriptorProto]:
    """In a process of its own, because it reports errors only on standard error."""
    for name in [*wanted, *texts]:
        if name.startswith(("/", "-", "@")) or ".." in PurePosixPath(name).parts or "\\" in name:
            raise ValueError(f"it imports {name!r}, which is not a relative path")
    with tempfile.TemporaryDirectory(prefix="volstream-") as scratch:
        folder, result, known = (Path(scratch, name) for name in ("sources", "result", "known"))
        for name, text in texts.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        known.write_bytes(FileDescriptorSet(file=given).SerializeToString())
        google_types = Path(date_pb2.__file__).parent
        includes = [folder, files(grpc_tools) / "_proto", f"google/type={google_types}"]
        command = [sys.executable, "-m", grpc_tools.protoc.__name__, "--include_imports"]
        command += [f"--descriptor_set_in={known}", f"--descriptor_set_out={result}"]
        command += [*(f"--proto_path={include}" for include in includes), *wanted]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(" ".join(done.stderr.replace(f"{_MAIN}:", "line ").split()))
        return list(FileDescriptorSet.FromString(result.read_bytes()).file)
