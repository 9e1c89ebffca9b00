"""The heavier learners, imported only when enabled."""
