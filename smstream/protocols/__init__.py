"""Other programs' encodings, which files and radios share."""

from smstream.errors import InputError


def expect(holds: bool, expected: str, received: object) -> None:
    if not holds:
        raise InputError(f"expected {expected}, received {received}")
