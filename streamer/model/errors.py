"""Errors that the user sees as one line, with no traceback."""


class SetupError(ValueError):
    """A mistake in options or files. The message is one line with the cause and the fix."""


class StateError(SetupError):
    """Stored state that cannot be carried over. Whoever raises it has left the state untouched."""


class EventError(ValueError):
    """An event that cannot be applied, and so changed nothing. The message names the field."""


def quoted(value: object, longest: int = 60) -> str:
    """Users' text made fit for a one-line message: escaped, and cut short."""
    text = repr(value[: longest + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= longest else f"{text[:longest]}..."


def printable(text: str) -> str:
    """Users' text must not start a line of its own, or steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]
