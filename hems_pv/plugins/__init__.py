"""The heavier learners, imported only when enabled. Only `api` is public."""
