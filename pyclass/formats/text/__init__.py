"""Delimited and aligned text, as loggers and spreadsheets save it, from a file or a stream.

Bytes become UTF-8 (`decoding`) and are cut into whole `lines`, which go to the one `driver`.
It holds the first lines (`head`) until they show the `layout`: how cells are parted (`splitting`),
what records look like (`profile`) and where the header is (`headers`). Then it parses the `body`,
leaving out `non_data` lines, and treating bad records as the `policy` says.
`console` knows what a serial monitor adds, `arff` declared columns, and `pairs` named values.
"""
