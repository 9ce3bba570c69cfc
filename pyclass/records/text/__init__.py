"""Text as loggers and spreadsheets save it.

Bytes become UTF-8 (`decoding`). The first lines show how cells are parted (`splitting`), what
records look like (`profile`) and where the header is (`headers`); together that is the `layout`.
Numbers show their `marks` as they come. Files (`reader`) and live streams share all of these.
"""
