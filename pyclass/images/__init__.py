"""Images, where the classes of neighbouring pixels are correlated."""
