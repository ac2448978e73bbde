"""`netsim tune`."""

from typing import Any

from ..scenario.document import parse_setting
from ..tools.errors import InputError


def _values(text: str) -> tuple[str, Any]:
    """`OPTION=LOW:HIGH` gives a tuple, and `OPTION=A,B,C` a list."""
    name, equals, values = text.partition("=")
    if not (equals and name.strip() and values.strip()):
        raise InputError(f"--vary {text}: write it as OPTION=LOW:HIGH, or as OPTION=A,B,C.")
    ends = tuple(parse_setting(f"end={end}")[1] for end in values.split(":"))
    if len(ends) > 1 and isinstance(ends[0], int | float):
        return name.strip(), ends
    is_a_list = values.strip().startswith("[")
    return parse_setting(f"{name}={values if is_a_list else f'[{values}]'}")


def tune_scheduler(
    scenario: str,
    scheduler: str,
    vary: list[str],
    metric: str | None,
    trials: int,
    settings: list[str],
    jobs: int | None,
) -> None:
    ranges, overrides = dict(map(_values, vary)), dict(map(parse_setting, settings))
    from ..tuning.tune import tune

    print(
        tune(
            scenario,
            scheduler,
            ranges,
            metric,
            trials,
            overrides=overrides,
            jobs=jobs,
            progress=True,
        )
    )
