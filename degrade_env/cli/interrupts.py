"""Making Ctrl-C work while Numba compiles.

The interrupt can then land in a callback from C, which Python cannot raise from and only reports
as "unraisable". Such an interrupt is sent again a moment later.
"""

import _thread
import contextlib
import sys
import threading
from collections.abc import Iterator

# The exit status after Ctrl-C, by the shells' convention: 128 + SIGINT.
_INTERRUPTED = 130
# A round delay, in which the callback can return and which a user does not notice.
_RESEND_SECONDS = 0.1


@contextlib.contextmanager
def no_lost_interrupts() -> Iterator[None]:
    usual_hook = sys.unraisablehook
    resend = threading.Timer(_RESEND_SECONDS, _thread.interrupt_main)

    def was_interrupted() -> bool:
        # A thread has no identifier until it is started.
        return resend.ident is not None

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            usual_hook(unraisable)
        elif not was_interrupted():
            resend.start()

    sys.unraisablehook = hook
    try:
        yield
    except Exception:
        if not was_interrupted():
            raise
        # The compiler tripped over its half-finished work.
        sys.exit(_INTERRUPTED)
    finally:
        resend.cancel()
        sys.unraisablehook = usual_hook
