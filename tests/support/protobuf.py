"""Message types that the real `protoc` has compiled."""

import base64
from importlib.resources import files
from pathlib import Path

import pytest

MONEY = 'syntax = "proto3"; package shop; message Money { int64 cents = 1; }'
ORDER = """
syntax = "proto3";
package shop;
import "common/money.proto";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";

message Order {
  enum Arm { A = 0; B = 1; }
  map<string, int32> counts = 1;
  message Item { float price = 1; bytes code = 2; }
  string user = 2;
  double amount = 3 [(confluent.note) = "in euros"];
  Arm arm = 4;
  optional int32 rating = 5;
  Money tip = 6;
  repeated Item items = 7;
  google.protobuf.Timestamp at = 8;
  google.protobuf.Duration took = 9;
  google.protobuf.Int32Value age = 10;
  google.protobuf.Struct extra = 11;
  confluent.type.Decimal tax = 12;
  oneof payment { string card = 13; int32 points = 14; }
  uint64 id = 15;
  bool paid = 16;
}
message Refund { string reason = 3; }
"""
FILES = {
    "order.proto": ORDER,
    "common/money.proto": MONEY,
    "legacy.proto": 'syntax = "proto2"; message Old { optional int32 a = 1; '
    "optional int32 b = 2 [default = 7]; }",
    "confluent/meta.proto": 'syntax = "proto3"; package confluent; '
    'import "google/protobuf/descriptor.proto"; '
    "extend google.protobuf.FieldOptions { string note = 1088; }",
    "confluent/type/decimal.proto": 'syntax = "proto3"; package confluent.type; '
    "message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
}


class Compiled:
    def __init__(self, folder):
        from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
        from grpc_tools import protoc

        for name, text in FILES.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(text)
        self.path, self.without_imports = folder / "all.pb", folder / "alone.pb"
        given = ["protoc", f"-I{folder}", f"-I{files('grpc_tools')}/_proto", "order.proto"]
        assert not protoc.main([*given, f"-o{self.without_imports}"])
        assert not protoc.main([*given, "legacy.proto", "--include_imports", f"-o{self.path}"])
        found = descriptor_pb2.FileDescriptorSet.FromString(self.path.read_bytes()).file
        self._files = {file.name: file for file in found}
        self._types = message_factory.GetMessages(found, descriptor_pool.DescriptorPool())

    def encode(self, kind="shop.Order", **fields):
        return self._types[kind](**fields).SerializeToString()

    def settings(self, message="shop.Order"):
        return {"descriptor_set": str(self.path), "message": message}

    def register(self, registry, number=1, guid=None):
        """As in Confluent's registry, a compiled file has lost its name."""

        def body(name, **more):
            file = type(self._files[name])()
            file.MergeFrom(self._files[name])
            file.name = "default"
            serialized = base64.b64encode(file.SerializeToString()).decode()
            return {
                "schemaType": "PROTOBUF",
                "schema": FILES[name],
                "serialized": serialized,
            } | more

        registry.answers["/subjects/money/versions/1"] = body("common/money.proto")
        references = [{"name": "common/money.proto", "subject": "money", "version": 1}]
        path = f"/schemas/guids/{guid}" if guid else f"/schemas/ids/{number}"
        registry.answers[path] = body("order.proto", references=references)


@pytest.fixture(scope="session")
def protos(tmp_path_factory):
    return Compiled(tmp_path_factory.mktemp("protos"))
