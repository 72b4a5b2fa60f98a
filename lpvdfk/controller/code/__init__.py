"""A law written out as statements: for the exporters, and for stepping it in Python."""
