"""The one way from a source to results, for every mode. See docs/internals/pipeline.md."""
