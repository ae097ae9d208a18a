"""The copies of a table's schema that other programs keep in a Parquet file's metadata.

Those programs trust their copy more than the file. Spark hides a field that its copy lacks, and pandas fails
on a heading that is unlike the others. So when a table gains a field, each copy gains it too, or is dropped.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_SPARK_TYPES = {"int64": "long", "string": "string"}
_PANDAS_TYPES = {"int64": ("int64", "int64"), "string": ("unicode", "object")}
# Hive and Avro fall back on the file's own schema.
_DROPPED = b"parquet.avro.schema", b"avro.schema", b"iceberg.schema"


def with_true_copies(table: Any) -> Any:
    """Return the Arrow table with metadata that describes all its fields."""
    metadata = dict(table.schema.metadata or {})
    menders: dict[bytes, Callable[[Any, Any], None]] = {
        b"org.apache.spark.sql.parquet.row.metadata": _mend_for_spark,
        b"pandas": _mend_for_pandas,
    }
    for key, mend in menders.items():
        with suppress(ValueError, LookupError, TypeError):  # a copy that cannot be mended stays dropped
            copy = json.loads(metadata.pop(key))
            mend(copy, table)
            metadata[key] = json.dumps(copy).encode()
    kept = {key: value for key, value in metadata.items() if key not in _DROPPED}
    return table.replace_schema_metadata(kept or None)


def _mend_for_spark(copy: Any, table: Any) -> None:
    known = {field["name"] for field in copy["fields"]}
    copy["fields"] += [
        {"name": field.name, "type": _SPARK_TYPES[str(field.type)], "nullable": True, "metadata": {}}
        for field in table.schema
        if field.name not in known
    ]


def _mend_for_pandas(copy: Any, table: Any) -> None:
    known = {field["field_name"] for field in copy["columns"]}
    added = [field for field in table.schema if field.name not in known]
    for field in added:
        pandas_type, numpy_type = _PANDAS_TYPES[str(field.type)]
        types = {"pandas_type": pandas_type, "numpy_type": numpy_type, "metadata": None}
        copy["columns"].append({"name": field.name, "field_name": field.name, **types})

    # Headings that were numbers, dates or tuples become text, as the added ones are.
    heading_types = [level["pandas_type"] for level in copy["column_indexes"]]
    if added and heading_types not in (["unicode"], ["string"], ["object"]):
        copy["column_indexes"] = []

    # The range that numbered one file's records does not fit a table of several files.
    copy["index_columns"] = [
        index
        for index in copy["index_columns"]
        if isinstance(index, str) or len(range(index["start"], index["stop"], index["step"])) == len(table)
    ]
