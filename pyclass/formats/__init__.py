"""Bytes to cells, and cells to bytes. Nothing here gives a column a type.

Every reader yields `batches.RawBatch`. `files` picks the reader for a file, from the table
`BINARY_FORMATS`, and `streams` for a sender's bytes. Both give delimited text to `text.driver`.
"""
