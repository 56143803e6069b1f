"""The exceptions that rsfsdr raises on purpose."""


class RsfsdrError(Exception):
    """Base of the family. The message is one sentence, fit to show to a user."""


class InputError(RsfsdrError, ValueError):
    """A config, file or argument cannot be used. Commands exit with status 2."""


class RunError(RsfsdrError, RuntimeError):
    """A radio, disk or peer failed while running. Commands exit with status 1."""


class Stopped(RunError):
    """The user ended work that is of no use unless whole. Commands exit with status 130."""


def missing_extra(need: str, extra: str, package: str) -> InputError:
    """``need`` says what needs which library, and ``package`` is that library's name for pip."""
    return InputError(f'{need}: run pip install ".[{extra}]" in a clone, or pip install {package}.')
