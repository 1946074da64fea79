"""The exceptions. The native module raises them by these names."""


class Error(Exception):
    """Something failed. If it is none of the three outcomes, it failed on the master's computer."""

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""


class NeverSent(Error):
    """It did not run and never will, so it is safe to repeat."""


class BadRequest(NeverSent, ValueError):
    """It was never sent because of a mistake in it, which the message names."""


class Refused(Error):
    """The station said no. A handler may raise `Refused(reason)` or `Refused(reason, code)`."""

    @property
    def code(self) -> int | None:
        """The result byte, if there is one. 1 to 223 are the application's."""
        return self.args[1] if len(self.args) > 1 else None


class NoValue(Refused):
    """The station answers, but the point has no value, as when its sensor is unplugged."""


class Unknown(Error):
    """It ran once or not at all. Look before you repeat it."""


class Cancelled(BaseException):
    """A command or a test must end, since its station was reset, closed or went to its safe state.

    Like `KeyboardInterrupt`, it passes `except Exception`. Clean up in `finally`.
    """


# So that a traceback says `bitbus.Refused`.
for _error in (Error, NeverSent, BadRequest, Refused, NoValue, Unknown, Cancelled):
    _error.__module__ = "bitbus"
