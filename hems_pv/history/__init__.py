"""The ring buffer, and the files that go in and out of it."""
