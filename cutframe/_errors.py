"""What can go wrong, by whose side it is on."""


class InputError(ValueError):
    """An option, a name or a pairing cannot be used. Nothing was solved."""


class Unsupported(InputError):
    """A master or a policy that cannot run with the other, or on this oracle."""


class OracleError(RuntimeError):
    """An oracle or a policy returned something malformed, or contradicted itself."""


class MasterError(RuntimeError):
    """A master's solver failed, or the master claimed what it had not shown."""


class Infeasible(Exception):
    """Raised by `Oracle.prepare` on a proof of infeasibility. Its text is the result's message."""


class Stopped(BaseException):
    """A limit or Ctrl-C ends the solve. It passes through an oracle's `except Exception`."""


class Ended(BaseException):
    """A verdict reached deep in a solve. The arguments are its status and message."""
