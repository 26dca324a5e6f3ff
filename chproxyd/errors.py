"""The ways in which sending a message can fail, and any error in a few words."""


class NotSent(Exception):
    """The link failed before any of the message could have left, so it is safe to send it later."""


class Unconfirmed(Exception):
    """This message may or may not have reached the hub. It is recorded as uncertain, and the link stays up."""


def explain(error: BaseException) -> str:
    """An error in a few words. The type is named unless it is one whose text says it all."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    if type(error) in (ConnectionError, NotSent, OSError, TimeoutError, EOFError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
