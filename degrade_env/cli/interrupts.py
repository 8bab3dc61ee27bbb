"""Ctrl-C while numba compiles, when it can land in a C callback that Python cannot raise from."""

import _thread
import contextlib
import sys
import threading
from collections.abc import Iterator

_INTERRUPTED = 130


@contextlib.contextmanager
def no_lost_interrupts() -> Iterator[None]:
    usual = sys.unraisablehook
    again = threading.Timer(0.1, _thread.interrupt_main)

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            usual(unraisable)
        elif again.ident is None:
            again.start()

    sys.unraisablehook = hook
    try:
        yield
    except Exception:
        if again.ident is None:
            raise
        # The compiler tripped over its half-finished work.
        sys.exit(_INTERRUPTED)
    finally:
        again.cancel()
        sys.unraisablehook = usual
