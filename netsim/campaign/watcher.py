"""What a campaign tells whoever shows its progress."""

from pathlib import Path


class Watcher:
    """Shows nothing."""

    def started(self, folder: Path | None, total_slots: int) -> None:
        """The folder, if one is kept, is ready, and can be resumed from here on."""

    def advanced(self, slots: int) -> None:
        """This many of the total slots are done."""

    def proving(self, folder: Path, ceilings: int, total_slots: int) -> None:
        """As `started`, for the ceilings, which come first. Their slots only measure progress."""
