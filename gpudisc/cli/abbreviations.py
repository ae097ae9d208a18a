"""Keeping the abbreviated flags of earlier releases working.

argparse accepts any prefix that fits only one flag, so a new flag can make an old prefix ambiguous: --out
meant --output until there was --out-dir. Such prefixes are listed here with their old meaning.
"""

import re
from collections.abc import Iterable
from typing import Any

from .usage import Parser

# "--ou[tput]" keeps --ou, --out, --outp and so on. A test fails if a new flag needs another entry.
_KEPT = {
    "balance": "--c[heckpoint] --f[ormat] --m[ethod] --ou[tput] --r[ows] --se[ed]",
    "split": "--a[part] --c[olumns] --f[ormat] --ou[tput] --pa[rts] --r[ows] --s[eed]",
    "round": "--d[ecimals] --f[ormat] --r[ows] --s[eed]",
    "color": "--h[elp] --n[o-progress] --s[eed] --t[hreads]",
    "verify": "--a[part] --c[olumns] --fr[actions] --ke[ep-sums] --n[o-header] --pa[rts] --r[ows]",
    "batch": "--a[part] --c[olumns] --fr[actions] --k[eep-sums] --m[ethod] --pa[rts] --se[ed]",
}


class CommandParser(Parser):
    """The parser of one command. It replaces each kept abbreviation by its whole flag before it parses."""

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
