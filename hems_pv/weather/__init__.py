"""Weather providers, all giving the same columns."""
