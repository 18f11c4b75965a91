"""The errors that mean bad input, and a warning. Any other exception is this package's fault."""


class InputError(ValueError):
    """A value, or the content of a file, that cannot be used.

    Attributes:
        reason: What is wrong, and how to mend it.
        job: The name of the job that it concerns, if there is one.
        line: The line of the file that it concerns, from 1, if there is one.
    """

    def __init__(self, reason: str, job: str | None = None, line: int | None = None) -> None:
        super().__init__(reason if line is None else f"line {line}: {reason}")
        self.reason, self.job, self.line = reason, job, line

    def in_file(self, source: object) -> "InputError":
        """The same error, with a message that starts with the file's name."""
        located = InputError(self.reason, self.job, self.line)
        located.args = (f"{source}{':' if self.line is None else ','} {self}",)
        return located


class InputTypeError(TypeError):
    """An argument of the wrong kind."""


class MissingExtraError(ImportError):
    """An optional package is not installed."""


class ModelWarning(UserWarning):
    """A job's outcomes contradict the cut-off model. The amounts stay valid, but may be poor."""
