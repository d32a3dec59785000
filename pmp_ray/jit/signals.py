"""Hearing Ctrl-C and SIGTERM from within machine code, which may wrap them in another error."""


def raise_any_interrupt_behind(error: BaseException) -> None:
    """Raise the `KeyboardInterrupt` or `SystemExit` that led to this error, if one did."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause from None
        cause = cause.__cause__ or cause.__context__
