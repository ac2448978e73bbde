"""What netsim raises on purpose, and the phrases that its messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
_OURS = ("netsim", "netsim_schedulers")
_SWITCHES = ("resume", "overwrite")


class NetsimError(Exception):
    """The root of netsim's errors. Its message is meant for the user."""


class InputError(NetsimError, ValueError):
    """A scenario, option, input file or results folder cannot be used as it is."""


class RunError(NetsimError):
    """A run started and could not finish."""


class SchedulerError(RunError):
    """A scheduler raised, or returned an allocation that is not feasible."""


class NetsimWarning(UserWarning):
    """The work goes on, but the user should know something about its result."""


def warn(message: str) -> None:
    """The warning points at the user's line that called netsim."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, NetsimWarning, stacklevel=level)


def argument(name: str) -> str:
    """An argument of `run` or `report`, as the interface in use spells it."""
    if ON_COMMAND_LINE.get():
        return f"--{name.replace('_', '-')}"
    return f"{name}=True" if name in _SWITCHES else f"`{name}`"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most plausibly misspells."""
    folded = {choice.casefold(): choice for choice in choices}
    word = str(word).casefold()[:200]
    close = difflib.get_close_matches(word, folded, n=1)
    close = close or [name for name in folded if word and name.startswith(word)]
    return folded[close[0]] if close else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f"Did you mean {match}?"
    if not choices:
        return "There are none."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else '.'}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
