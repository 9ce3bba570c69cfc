"""What a model says, as plain data, as text and as a page."""
