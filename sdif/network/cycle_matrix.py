"""The papers' matrix of all cycles, for small networks."""

from collections import defaultdict
from itertools import product

from sdif.network.recognise import Network

MOST_INDEPENDENT_CYCLES = 12


def all_cycles(network: Network) -> list[list[int]] | None:
    """The streams of every simple cycle, shortest first; None if there could be more than 4,095 cycles."""
    import networkx as nx

    plant: nx.MultiGraph[int] = nx.MultiGraph()
    between: defaultdict[frozenset[int], list[int]] = defaultdict(list)
    for stream, ends in enumerate(zip(network.sources, network.targets, strict=True)):
        plant.add_edge(*ends)
        between[frozenset(ends)].append(stream)
    if len(network.sources) - len(plant) + nx.number_connected_components(plant) > MOST_INDEPENDENT_CYCLES:
        return None
    cycles = set()
    for nodes in nx.simple_cycles(plant):
        for streams in product(*(between[frozenset(ends)] for ends in zip(nodes, nodes[1:] + nodes[:1], strict=True))):
            if len(set(streams)) == len(streams):
                cycles.add(tuple(sorted(streams)))
    return [list(cycle) for cycle in sorted(cycles, key=lambda cycle: (len(cycle), cycle))]
