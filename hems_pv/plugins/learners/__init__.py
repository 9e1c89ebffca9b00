"""The built-in learners, one file each, named by the entry points in pyproject.toml."""
