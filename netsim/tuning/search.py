"""Which settings to try: a survey of the whole space by Optuna, and then a climb from the best.

Options often trade off along a narrow ridge, as a target power and its slope do. Optuna's samplers
mostly end beside such a ridge. The simplex of Nelder and Mead turns to lie along it.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..tools.errors import InputError
from .space import Choices, Options, Range, Space

# Trials run side by side in groups of this many, whatever the workers, so that the result repeats.
_GROUP = 4
# As shares of each range: a simplex this small has converged, and the next starts this large.
_LAST_STEP, _FIRST_STEP = 0.03, 0.15
_MOST_CLIMBS = 20


def load_optuna() -> Any:
    try:
        import optuna
    except ImportError:
        raise InputError(
            'Tuning needs Optuna. Install it with: pip install "netsim-uplink[tuning]"'
        ) from None
    return optuna


@contextmanager
def _quiet(optuna: Any) -> Iterator[None]:
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(before)


class _OutOfTrials(Exception):
    pass


class Search:
    """Tries up to `trials` different settings.

    Args:
        measure: gives the merit of each of some settings. More is better, and NaN is a failure.
    """

    def __init__(
        self, space: Space, trials: int, measure: Callable[[list[Options]], list[float]]
    ) -> None:
        self._space, self._trials, self._measure = space, trials, measure
        self._ranges = {name: values for name, values in space.items() if isinstance(values, Range)}
        self.tried: dict[str, tuple[Options, float]] = {}
        """Each setting with its merit, in order."""

    def _merits(self, settings: list[Options]) -> list[float]:
        new = {repr(options): options for options in settings if repr(options) not in self.tried}
        if len(self.tried) + len(new) > self._trials:
            raise _OutOfTrials
        merits = self._measure(list(new.values())) if new else []
        self.tried |= dict(zip(new, zip(new.values(), merits, strict=True), strict=True))
        return [float(np.nan_to_num(self.tried[repr(s)][1], nan=-1e300)) for s in settings]

    def ranked(self) -> list[Options]:
        """Return the settings that did not fail, the best first. Of equals, the earlier leads."""
        ran = [trial for trial in self.tried.values() if not math.isnan(trial[1])]
        return [options for options, _ in sorted(ran, key=lambda trial: -trial[1])]

    def _survey(self, trials: int, seed: int) -> None:
        """Ranges alone are covered evenly. Among choices, the sampler learns which are good."""
        with _quiet(optuna := load_optuna()):
            sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
            if len(self._ranges) == len(self._space):
                sampler = optuna.samplers.QMCSampler(scramble=True, seed=seed)
            study = optuna.create_study(direction="maximize", sampler=sampler)
            while len(self.tried) < trials and len(study.trials) < 10 * trials:
                group, settings = [], []
                for _ in range(min(_GROUP, trials - len(self.tried))):
                    group.append(trial := study.ask())
                    settings.append({n: v.suggest(trial, n) for n, v in self._space.items()})
                    if len(study.trials) == 1:
                        break  # The sampler learns the space from the first that has finished.
                for trial, merit in zip(group, self._merits(settings), strict=True):
                    study.tell(trial, merit)

    def _shares(self, options: Options) -> list[float]:
        return [values.share_of(options[name]) for name, values in self._ranges.items()]

    def _climb(self, simplex: list[list[float]]) -> None:
        """The choices stay as they are in the best setting."""
        from scipy.optimize import minimize

        best = self.ranked()[0]

        def loss(shares: Any) -> float:
            pairs = zip(self._ranges.items(), shares, strict=True)
            return -self._merits([best | {name: span.at(x) for (name, span), x in pairs}])[0]

        limits = {"initial_simplex": simplex, "xatol": _LAST_STEP, "fatol": np.inf}
        minimize(
            loss,
            simplex[0],
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(simplex[0]),
            options=limits,
        )

    def run(self, start: Options, seed: int) -> None:
        """`start` is the first trial, if the space holds it."""
        if all(values.holds(start[name]) for name, values in self._space.items()):
            self._merits([start])
        choices = [values.values for values in self._space.values() if isinstance(values, Choices)]
        if not self._ranges and math.prod(map(len, choices)) <= self._trials:
            self._merits(
                [dict(zip(start, row, strict=True)) for row in itertools.product(*choices)]
            )
            return
        self._survey(math.ceil(self._trials / 2) if self._ranges else self._trials, seed)
        size = len(self._ranges)
        with suppress(_OutOfTrials):
            for climb in range(_MOST_CLIMBS if size and self.ranked() else 0):
                simplex = np.array([self._shares(options) for options in self.ranked()[: size + 1]])
                if climb or np.linalg.matrix_rank(simplex - simplex[0]) < size:
                    inward = np.diag(np.where(simplex[0] > 0.5, -1, 1))
                    simplex = simplex[0] + _FIRST_STEP / (climb or 1) * np.r_[[[0] * size], inward]
                self._climb(simplex.tolist())
        self._survey(self._trials, seed + 1)  # The climbs may have left some trials over.
