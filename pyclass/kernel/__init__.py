"""Typed wrappers over the C kernel: the only package that touches cffi."""
