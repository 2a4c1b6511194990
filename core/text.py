"""Text from people and instruments, made safe to show."""


def printable(text: str) -> str:
    """With line ends, escape sequences and other control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
