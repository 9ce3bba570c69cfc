"""Benchmarks beside peers: `python -m tools.bench NAME...`. See docs/internals/benchmarks.md."""
