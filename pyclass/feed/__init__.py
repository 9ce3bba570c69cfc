"""Sources as batches: `sources` reads one to its end, and `feed` reads streams as they come."""
