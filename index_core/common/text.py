"""Small helpers for messages."""


def printable(text: str) -> str:
    """The text with control characters, which a terminal would obey, turned into spaces."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def counted(count: int, noun: str) -> str:
    """As in "1 seat" and "2 seats"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
