"""`netsim report`: one self-contained page, with its figures and tables as files beside it."""

import base64
import json
import os
import warnings
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ..errors import InputError, RunError, counted, suggest
from ..results.folder import REPORT_FOLDER, REPORT_INDEX, REPORT_PAGE, report_files
from ..results.results import Results, load
from ..results.style import theme
from . import contents, exports


def _render(entry: contents.FigureEntry, results: Results, point: int) -> dict[str, bytes]:
    with theme(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(5.6, 3.9), layout="constrained")
        entry.draw(results, point=point, ax=figure.subplots())
        return exports.figure_files(entry.name, figure)


def _facts(results: Results, point: int) -> str:
    facts = results.manifest["points"][point]
    sizes = ", ".join(counted(facts[f"{noun}s"], noun) for noun in ("cell", "user", "subband"))
    drops, slots = counted(facts["drops"], "drop"), counted(facts["slots"], "slot")
    extent = f"{drops} of {slots} of {facts['slot_ms']:g} ms"
    return f"{sizes}; {extent}; netsim {results.manifest['versions']['netsim-uplink']}."


def _chosen_point(results: Results, point: int) -> str:
    values = ", ".join(
        f"{key} = {value}" for key, value in results.manifest["points"][point]["values"].items()
    )
    return (
        values
        and f"What a figure does not vary is at point {point}: {values}. Change it with --point."
    )


def _write(folder: Path, files: dict[str, bytes], page: str) -> None:
    try:
        for path in report_files(folder):
            path.unlink(missing_ok=True)
        (folder / REPORT_FOLDER).mkdir(exist_ok=True)
        for name, content in {REPORT_INDEX: "\n".join(files).encode(), **files}.items():
            (folder / REPORT_FOLDER / name).write_bytes(content)
        (folder / REPORT_PAGE).write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise RunError(
            f"{folder} cannot be written to: {error.strerror}. Free some space, or report on a "
            "copy."
        ) from None


def report(
    folder: str | os.PathLike[str],
    *,
    warmup_slots: int = 0,
    point: int = 0,
    baseline: str | None = None,
) -> Path:
    """Write `report.html` and `report/` into a results folder, and return the page's path.

    Args:
        warmup_slots: as for `load`.
        point: the sweep point of the distributions and the map.
        baseline: the scheduler that the others are compared with; by default the first.
    """
    results = load(folder, warmup_slots=warmup_slots)
    baseline = results.schedulers[0] if baseline is None else baseline
    if baseline not in results.schedulers:
        raise InputError(
            f'--baseline "{baseline}" is not in this run. {suggest(baseline, results.schedulers)}'
        )
    if point not in results.points.index:
        raise InputError(f"--point must be from 0 to {len(results.points) - 1}, not {point}.")
    files: dict[str, bytes] = {}
    tables: list[dict[str, Any]] = []
    for table in contents.tables(results, baseline):
        frame = table.frame if results.manifest["sweep"] else table.frame.drop(columns="point")
        files |= exports.table_files(table.name, frame)
        tables.append(
            table._asdict() | {"rows": exports.cells(frame), "numeric": exports.is_numeric(frame)}
        )
    finished = results.comparable()["point"]
    point = point if (finished == point).any() else int(finished.iloc[0])
    figures = []
    for entry in contents.figures(results, point, baseline):
        files |= _render(entry, results, point)
        figures.append(
            entry._asdict() | {"png": base64.b64encode(files[f"{entry.name}.png"]).decode()}
        )
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        name=results.manifest["name"],
        facts=_facts(results, point),
        notes=contents.notes(results),
        tables=tables,
        chosen_point=_chosen_point(results, point),
        figures=figures,
        manifest=json.dumps(results.manifest, indent=1, ensure_ascii=False),
    )
    _write(results.folder, files, page)
    return results.folder / REPORT_PAGE
