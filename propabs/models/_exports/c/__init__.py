"""The C library, and how Python makes, calls and measures it."""
