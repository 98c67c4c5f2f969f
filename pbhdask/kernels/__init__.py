"""The compiled loops over binaries."""
