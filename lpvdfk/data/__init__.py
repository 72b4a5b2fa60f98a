"""Signals in memory: the `Dataset`, joined records and scheduling expressions. It knows no file."""
