"""What an answer to an incident may say."""

from __future__ import annotations

from unicodedata import category

from clubchapo.errors import InputError

LONGEST_NAME = 100
NOT_IN_A_LINE = ("Cc", "Cs", "Zl", "Zp")  # control characters, halves of characters, and line breaks


def check_answer(id: object, name: object, expected: object, known: object = None) -> None:
    """Checks the arguments of `Tracker.answer`, as far as that takes no tracker.

    Raises:
        InputError: Naming the cause.
    """
    if (id is None) == (known is None):
        raise InputError("an answer is about either an incident or a known regime")
    if name is None and expected is None:
        raise InputError("an answer needs a name, or whether it was expected")
    line = isinstance(name, str) and not any(category(letter) in NOT_IN_A_LINE for letter in name)
    if name is not None and not (line and len(str(name)) <= LONGEST_NAME):
        raise InputError(f"a name must be one line of text, of at most {LONGEST_NAME} characters")
    if expected is not None and type(expected).__name__ not in ("bool", "bool_"):
        raise InputError(f"expected must be true or false, not {expected!r:.40}")
