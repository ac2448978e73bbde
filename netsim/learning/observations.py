"""Observations as arrays, dicts and graphs: how they are checked, split by cell, and described."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from gymnasium import spaces
from gymnasium.spaces import GraphInstance

from ..tools.arrays import Array, unmasked
from ..tools.errors import InputError

_WHOLE_NUMBERS = np.iinfo(np.int32)


def _numbers(name: str, given: Any, keeps_whole_numbers: bool = False) -> Array:
    found = unmasked(name, given)
    if found.dtype.kind == "c":
        raise InputError(
            f"{name} is complex, which no space holds. Give its real and imaginary parts, as "
            "np.stack([h.real, h.imag], axis=-1), or its magnitude."
        )
    if found.dtype.kind not in "biuf" or isinstance(given, nx.Graph):
        raise InputError(
            f"{name} gave a {type(given).__name__} that is no array of numbers. Give an array, a "
            "dict of arrays, or a gymnasium.spaces.GraphInstance."
        )
    if keeps_whole_numbers and found.dtype.kind in "iu":
        return found.astype(np.int64)
    with np.errstate(over="ignore"):
        found = found.astype(np.float32)
    if not np.isfinite(found).all():
        raise InputError(
            f"{name} gave NaN or infinity, or a number beyond float32. A full buffer's backlog is "
            "infinite."
        )
    return found


def _graph(name: str, given: GraphInstance) -> GraphInstance:
    nodes = _numbers(f"{name}.nodes", given.nodes)
    if given.edges is None and given.edge_links is None and nodes.ndim:
        return GraphInstance(nodes, None, None)
    edges = _numbers(f"{name}.edges", given.edges)
    links = _numbers(f"{name}.edge_links", given.edge_links, keeps_whole_numbers=True)
    if (
        not (nodes.ndim and edges.ndim)
        or links.shape != (len(edges), 2)
        or (links.size and links.dtype.kind != "i")
        or ((links < 0) | (links >= len(nodes))).any()
    ):
        raise InputError(
            f"{name}.edge_links must be [edge, 2], with the numbers of each edge's two nodes; "
            f"it has the shape {links.shape}, beside nodes {nodes.shape} and edges {edges.shape}."
        )
    return GraphInstance(nodes, edges, links.astype(np.int64))


def _is_list_of_structures(given: Any) -> bool:
    return type(given) in (list, tuple) and any(
        isinstance(one, GraphInstance | Mapping) for one in given
    )


def held(given: Any, name: str = "observation", is_part: bool = False) -> Any:
    """A user's observation in the types of its space. A dict's whole numbers stay whole."""
    if isinstance(given, GraphInstance):
        return _graph(name, given)
    if isinstance(given, Mapping):
        if not given:
            raise InputError(f"{name} gave an empty dict. Give it at least one array.")
        return {key: held(part, f"{name}[{key!r}]", True) for key, part in given.items()}
    if _is_list_of_structures(given):
        return [held(one, f"{name}[{n}]", is_part) for n, one in enumerate(given)]
    return _numbers(name, given, keeps_whole_numbers=is_part)


def by_cell(found: Any, cells: int, is_part: bool = False) -> list[Any]:
    """Each cell's own, from arrays with a row for each cell, or a list with an entry for each."""
    if isinstance(found, dict):
        parts = [by_cell(part, cells, True) for part in found.values()]
        return [dict(zip(found, row, strict=True)) for row in zip(*parts, strict=True)]
    if isinstance(found, np.ndarray):
        found = found[:, None] if is_part and found.ndim == 1 else found
        if found.ndim < 2 or len(found) != cells:
            raise InputError(
                f"observation gave the shape {found.shape}; give a row for each of {cells} cells."
            )
    elif not isinstance(found, list) or len(found) != cells:
        raise InputError(f"observation must give a list with a graph for each of {cells} cells.")
    return list(found)


def _row_shape(rows: Any) -> Any:
    return None if rows is None else rows.shape[1:]


def shape_of(found: Any) -> Any:
    """What must stay the same from step to step. A graph's nodes and edges may come and go."""
    if isinstance(found, np.ndarray):
        return found.shape
    if isinstance(found, dict):
        return {key: shape_of(part) for key, part in found.items()}
    if isinstance(found, GraphInstance):
        return {"a node": _row_shape(found.nodes), "an edge": _row_shape(found.edges)}
    return list(map(shape_of, found))


def space_of(found: Any, bounds: tuple[float, float]) -> spaces.Space[Any]:
    """The space of observations like this one, whose fractions lie within `bounds`."""
    if isinstance(found, dict):
        return spaces.Dict({key: space_of(part, bounds) for key, part in found.items()})
    if isinstance(found, GraphInstance):
        node, edge = (
            None if rows is None else spaces.Box(*bounds, _row_shape(rows), np.float32)
            for rows in (found.nodes, found.edges)
        )
        assert node is not None
        return spaces.Graph(node, edge)
    if isinstance(found, list):
        raise InputError("observation gave a list of dicts or graphs. Give one, or a dict of them.")
    if found.dtype.kind == "i":
        return spaces.Box(_WHOLE_NUMBERS.min, _WHOLE_NUMBERS.max, found.shape, np.int64)
    return spaces.Box(*bounds, found.shape, np.float32)
