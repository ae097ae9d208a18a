"""Tables of records, in delimited text and in Parquet."""
