"""Builds pyclass for other systems, and runs it on those that can be emulated."""
