"""What can go wrong, in terms that a user can act on."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input is wrong. Commands end with status 2."""


class SolveError(RuntimeError):
    """A step could not be solved. Commands end with status 3."""


class ModelWarning(UserWarning):
    """The run goes on, but its result deserves a second look."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file name or a key in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from: {', '.join(names.values())}." if names else "There are none to choose from."


def require_choice(key: str, value: str, choices: Iterable[str]) -> None:
    """Refuse a `value` of the setting `key` that is not among `choices`."""
    if value not in choices:
        raise InputError(f"{key}: {value!r} is not known. {suggestion(str(value), choices)}")
