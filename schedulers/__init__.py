"""The built-in schedulers. They are plugins, found through the `netsim.schedulers` entry points."""

__all__: list[str] = []
