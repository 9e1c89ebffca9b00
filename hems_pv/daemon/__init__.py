"""Wiring and jobs. The only package that knows the clock."""
