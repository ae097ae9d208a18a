"""Complaints about a command's flags."""

from argparse import ArgumentParser
from typing import NoReturn


class UsageError(SystemExit):
    """The exit that argparse takes after it has printed its complaint, with that complaint."""

    def __init__(self, message: str) -> None:
        super().__init__(2)
        self.message = message


class Parser(ArgumentParser):
    """A parser whose complaints can also be given as JSON."""

    def error(self, message: str) -> NoReturn:
        try:
            super().error(message)
        except SystemExit:
            raise UsageError(message) from None
