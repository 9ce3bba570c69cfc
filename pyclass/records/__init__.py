"""Batches as typed rows of numbers: `fitting` infers a schema, and `encoding` applies one."""
