"""Sources that cannot be rewound.

A thread for each source (`files`, `sockets`, `mqtt`, `serial`) puts bytes in one bounded `inbox`.
The `feed` takes them out, cuts them into records (`framing`), parses those (`lines`, `objects`) and
hands on the sound ones (`screen`). Nothing here is imported until a stream is read.
"""
