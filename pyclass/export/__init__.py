"""A model, and the kernel that scores from it, as C for a device."""
