"""Bundled scenarios; `netsim list` names them."""
