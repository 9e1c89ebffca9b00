"""The HTTP transport and the status page."""
