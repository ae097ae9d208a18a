"""Abbreviated flags that a release accepted, and that flags added since would make ambiguous."""

import re
from argparse import ArgumentParser
from collections.abc import Iterable
from typing import Any

# For each command. The letters in brackets may be cut off anywhere. A test says what a new flag adds here.
_KEPT = {
    "balance": "--f[ormat] --m[ethod] --ou[tput] --r[ows] --se[ed]",
    "split": "--c[olumns] --f[ormat] --ou[tput] --r[ows] --s[eed]",
    "round": "--f[ormat] --r[ows] --s[eed]",
    "color": "--h[elp] --n[o-progress] --s[eed] --t[hreads]",
    "verify": "--fr[actions] --ke[ep-sums] --n[o-header] --r[ows]",
    "batch": "--fr[actions] --k[eep-sums] --m[ethod] --se[ed]",
}


class CommandParser(ArgumentParser):
    """The parser of one command, which spells those abbreviations out first."""

    def __init__(self, *, command: str, **settings: Any) -> None:
        super().__init__(**settings)
        self._meanings = {
            shortest + rest[:length]: shortest + rest
            for shortest, rest in re.findall(r"(\S+)\[(\S+)\]", _KEPT.get(command, ""))
            for length in range(len(rest))
        }

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        words = list(args or ())
        for k, word in enumerate(words):
            if word == "--":  # only file names follow
                break
            flag, equals, value = word.partition("=")
            words[k] = self._meanings.get(flag, flag) + equals + value
        return super().parse_known_args(words, namespace)
