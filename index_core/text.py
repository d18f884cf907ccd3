"""Users' text, made safe for a terminal."""


def printable(text: str) -> str:
    """The text with control characters, which a terminal would obey, turned into spaces."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
