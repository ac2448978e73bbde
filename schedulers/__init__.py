"""The built-in schedulers. They are plugins, found through the `netsim.schedulers` entry points.

`FractionalProgramming` is the base class for a variant of the paper's algorithm. The modules are
meant to be read, but are not part of the public interface.
"""

from .fractional import FractionalProgramming

__all__ = ["FractionalProgramming"]
