"""Learning in one pass and fixed memory."""
