"""Small state for each stream, computed in csrc/core: forecasts of drift, and episodes."""
