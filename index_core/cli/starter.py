"""`indexctl starter`."""


def starter() -> None:
    """Write a sources.yaml of free services, and rulebooks to run on their data."""
