"""The punctuation that word processors and web pages put in place of ASCII."""

import unicodedata

_MINUS_SIGNS = "−˗➖"
_FULL_WIDTH = range(0xFF01, 0xFF5F)  # the printable ASCII characters, in order
_TIMES = "\u2062"  # MathML's invisible product


def plain_punctuation(text: str) -> str:
    """The text with ASCII dashes, blanks and widths, and without invisible characters."""
    return text if text.isascii() else "".join(map(_plain, text))


def _plain(character: str) -> str:
    category = unicodedata.category(character)
    if ord(character) in _FULL_WIDTH:
        return chr(ord(character) - _FULL_WIDTH.start + ord("!"))
    # A soft hyphen shows as a minus in some programs and not at all in others, so it stays.
    if character == "\xad":
        return character
    if character in _MINUS_SIGNS or (category == "Pd" and character not in "〜〰゠⹀"):
        return "-"
    if category == "Zs" or character == _TIMES:
        return " "
    return "" if category == "Cf" else character
