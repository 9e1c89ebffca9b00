"""One file per weather provider. Its name is the provider's, and it defines `PROVIDER`."""
