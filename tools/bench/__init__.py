"""Benchmarks beside peers: `python -m tools.bench NAME...`. docs/benchmarks.md has the results."""
