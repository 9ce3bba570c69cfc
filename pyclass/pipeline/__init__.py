"""The stages that records pass through, and the state that they keep for each stream."""
