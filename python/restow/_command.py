"""The `restow` command."""

import signal
import sys

from restow import _native


def main() -> int:
    # Python's own handler would only act once the command has returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_command(sys.argv[0], sys.argv[1:])
