"""Small helpers for messages."""


def printable(text: str) -> str:
    """The text with control characters, which a terminal would obey, turned into spaces."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 review" and "2 reviews"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
