"""What a column is for, and how its heading shows that."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import lru_cache

# Words that say whose a column is, or of what sort, but not what it holds.
_OWNERS = ("ant", "antenna", "ue", "user", "site", "bs", "enb", "gnb", "tx")
_QUALIFIERS = {*_OWNERS, "max", "limit", "agl", "id", "no", "nr", "number", "name"}


def words(name: str) -> list[str]:
    """A name's words, without letter case, accents or punctuation."""
    name = unicodedata.normalize("NFKD", name.replace("\u00b5", "u").replace("\u03bc", "u"))
    return re.findall(
        r"[^\W_]+", "".join(c for c in name if not unicodedata.combining(c)).casefold()
    )


@lru_cache(maxsize=4096)
def spelling(heading: str) -> tuple[str, str, str]:
    """Its words joined, the same without the last, and the last. "bit/s/Hz" is left out."""
    parts = words(re.sub(r"(?i)\W*b(its?|ps)?(/s)?/hz\W*$", "", heading[:200]))
    return "".join(parts), "".join(parts[:-1]), "".join(parts[-1:])


@lru_cache(maxsize=4096)
def _parts(heading: str) -> list[str]:
    """Its words, also where only a capital parts them, as in `txPower` but not in `dBm`."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200]))


@dataclass(frozen=True)
class Role:
    """A column that a reader can use: its usual names, and the units that may follow them."""

    names: str
    units: Mapping[str, float] = field(default_factory=dict)
    """Each with its factor. The first is that of a number without a unit."""
    any_will_do: bool = False
    """Of several such columns, take the first rather than ask."""
    beside: tuple[str, str] = ("", "")
    """Another role, and the shorter names that will do in the three columns after its own."""
    stems: str = ""
    """Starts of words that hint at an optional role, whose absence would pass unnoticed."""
    telling_units: str = ""
    """Units that hint at it too."""
    extras: str = ""
    """Words that a heading may add, as in `local_time`, if a file cannot be read otherwise."""

    def fits(self, heading: str) -> bool:
        whole, bare, last = spelling(heading)
        names = f" {self.names} "
        return f" {whole} " in names or (last in self.units and f" {bare} " in names)

    def nearly_fits(self, heading: str, with_extras: bool) -> bool:
        """Allow for added words, as in `ue_power_dbm`. The usual ones need `stems`."""
        added = [*(_QUALIFIERS if self.stems else ()), *self.extras.split() * with_extras]
        rest = [word for word in _parts(heading) if word not in added]
        return bool(added and rest) and self.fits(" ".join(rest))

    def is_hinted_at(self, heading: str, unit_in_cells: str) -> bool:
        """Whether a column that does not fit may still be meant for this role."""
        if not self.stems or not (parts := _parts(heading)):
            return False
        stems, name = tuple(self.stems.split()), self.names.split()[0]
        return (
            any(word.startswith(stems) for word in parts)
            or name in "".join(parts)
            or SequenceMatcher(None, name, "".join(parts)).ratio() > 0.8
            or not {parts[-1], unit_in_cells}.isdisjoint(self.telling_units.split())
        )


@dataclass(frozen=True)
class Wanted:
    roles: Mapping[str, Role]
    needs: Sequence[tuple[str, ...]]
    """Sets of roles, any one of which is enough, the best first."""
    with_extras: bool = False

    def met_by(self, found: Iterable[str]) -> tuple[str, ...] | None:
        return next((need for need in self.needs if set(need) <= set(found)), None)
