"""Which cells count a user's interference, when a scheduler looks only some hops far."""

from netsim import Slot


def cells_within(slot: Slot, hops: int | None) -> list[list[int]]:
    """For each cell, those within that many hops in the cell graph, itself included, rising.

    Without `hops` the list is empty.
    """
    if hops is None:
        return []
    import networkx as nx

    return [
        sorted(map(int, nx.single_source_shortest_path_length(slot.graph, cell, hops)))
        for cell in range(slot.cells)
    ]
