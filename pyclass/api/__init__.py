"""The public functions and classes: the only layer that joins those below."""
