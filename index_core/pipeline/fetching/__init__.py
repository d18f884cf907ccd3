"""Fetches data from the sources in `sources.yaml`, and loads it as any file is loaded."""
