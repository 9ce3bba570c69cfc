"""What a model says, as plain data and as text."""
