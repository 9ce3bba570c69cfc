"""The tactics that shorten a message, and the strategy that schedules them."""
