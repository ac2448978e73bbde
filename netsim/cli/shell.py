"""Commands for the user to paste."""

import re
import shlex
import sys
from collections.abc import Sequence
from subprocess import list2cmdline


def _for_windows(word: str) -> str:
    """For cmd and PowerShell alike. TOML takes single quotes too, which both leave alone."""
    if "=" in word and not re.search(r"['\\]", word):
        word = word.replace('"', "'")
    if re.fullmatch(r"[\w.:\\/=-]+", word):
        return word
    quoted = list2cmdline([word])
    return quoted if quoted.startswith('"') else list2cmdline([f" {word}"]).replace(" ", "", 1)


def command_line(words: Sequence[str]) -> str:
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)
