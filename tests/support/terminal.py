"""Running a command on a real pseudo-terminal, and reading the screen as a person would."""

import errno
import os
import pty
import re
import termios
from contextlib import contextmanager

import pyte

from tests.support.command import started


class Terminal:
    def __init__(self, descriptor, rows, columns):
        self.descriptor = descriptor
        self.screen = pyte.Screen(columns, rows)
        self.stream = pyte.ByteStream(self.screen)
        self.received = b""

    @property
    def text(self):
        return "\n".join(line.rstrip() for line in self.screen.display).strip("\n")

    def read(self):
        """Show what comes next. False once the command has ended."""
        try:
            data = os.read(self.descriptor, 512)  # less than a picture, so that none goes unseen
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            data = b""
        self.received += data
        self.stream.feed(data)
        return bool(data)

    def wait_for(self, pattern):
        """Read until the screen has this regular expression, and return the match."""
        while not (found := re.search(pattern, self.text)):
            assert self.read(), self.text
        return found

    def finish(self):
        while self.read():
            pass
        assert self.process.wait() == 0, self.text
        return self


@contextmanager
def terminal(*arguments, rows=40, columns=100, **settings):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (rows, columns))
    env = {"TERM": "xterm", "COLUMNS": str(columns), "LINES": str(rows), "PYTHONUTF8": "1"}
    settings = {"stdin": theirs, "stdout": theirs, "stderr": theirs} | settings
    shown = Terminal(ours, rows, columns)
    try:
        with started(*arguments, env=env, **settings) as shown.process:
            os.close(theirs)
            yield shown
    finally:
        os.close(ours)


def on_terminal(*arguments, **settings):
    """The terminal after the command has run to its end."""
    with terminal(*arguments, **settings) as shown:
        return shown.finish()
