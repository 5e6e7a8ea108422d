"""The part of Sparkplug B's protobuf schema that is read here, built from its field numbers.

Fields that are left out, such as data sets and arrays, are passed over by the parser.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_PACKAGE = "hankelwatch.sparkplug"
# Each field is (number, name, type), and "[]" marks a repeated one. Text is declared as bytes, so
# that one name which is not UTF-8 cannot spoil its message.
_MESSAGES = {
    "Payload": [
        (1, "timestamp", "uint64"),
        (2, "metrics", "Metric[]"),
        (3, "seq", "uint64"),
        (4, "uuid", "bytes"),
        (5, "body", "bytes"),
    ],
    "Metric": [
        (1, "name", "bytes"),
        (2, "alias", "uint64"),
        (3, "timestamp", "uint64"),
        (4, "datatype", "uint32"),
        (5, "is_historical", "bool"),
        (7, "is_null", "bool"),
        (9, "properties", "PropertySet"),
        (10, "int_value", "uint32"),
        (11, "long_value", "uint64"),
        (12, "float_value", "float"),
        (13, "double_value", "double"),
        (14, "boolean_value", "bool"),
        (15, "string_value", "bytes"),
        (18, "template_value", "Template"),
    ],
    "Template": [(2, "metrics", "Metric[]"), (5, "is_definition", "bool")],
    "PropertySet": [(1, "keys", "bytes[]"), (2, "values", "PropertyValue[]")],
    "PropertyValue": [(3, "int_value", "uint32"), (4, "long_value", "uint64")],
}


def _build() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package=_PACKAGE)
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, name, spelling in fields:
            kind = spelling.removesuffix("[]")
            field = message.field.add(name=name, number=number)
            field.label = kinds.LABEL_OPTIONAL if kind == spelling else kinds.LABEL_REPEATED
            if kind in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{_PACKAGE}.{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    # A pool of its own cannot clash with another Sparkplug library in the same process.
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(f"{_PACKAGE}.Payload"))


Payload = _build()
