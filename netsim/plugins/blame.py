"""Tracebacks that show a plugin's own code and leave netsim's out."""

import traceback
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def _is_ours(filename: str) -> bool:
    return filename.startswith("<frozen") or Path(filename).is_relative_to(_PACKAGE)


def own_traceback(error: BaseException) -> str:
    report = traceback.TracebackException.from_exception(error)
    frames = [frame for frame in report.stack if not _is_ours(frame.filename)]
    if frames and frames[0].name == "import_module":
        del frames[0]
    report.stack = traceback.StackSummary.from_list(frames)
    return "".join(report.format()).rstrip()
