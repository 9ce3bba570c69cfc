"""Sequences and images, where neighbours' classes are correlated."""
