"""Text in a CSV file that a spreadsheet would take for a formula."""

import re

_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")


def defused(text: str) -> str:
    """With the apostrophe that marks text, where one is needed."""
    return "'" + text if _FORMULA.match(text) else text


def restored(text: str) -> str:
    """The inverse of ``defused``.

    >>> [restored(defused(name)) for name in ["=1+1", "'=1+1", "'t Hooft"]]
    ['=1+1', "'=1+1", "'t Hooft"]
    """
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
