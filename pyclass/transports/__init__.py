"""Where a stream's bytes come from. Nothing here knows what they mean.

A thread for each source (`files`, `sockets`, `mqtt`, `serial`) puts arrivals in one bounded
`inbox`, from which `feed` takes them. The table `schemes.TRANSPORTS` says which module
reads which URL. Only `urls` is imported before a stream is read.
"""
