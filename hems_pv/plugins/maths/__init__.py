"""Numerical building blocks of the built-in learners."""
