"""Block triangular order."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain

from scipy.sparse.csgraph import connected_components

from sdif.structure.matching import Occurrence, maximum_matching, pattern_matrix
from sdif.structure.verdicts import Block


def triangular_blocks(pattern: Occurrence, matching: dict[int, int] | None = None) -> list[Block]:
    """The smallest square blocks of the matched rows, each after those whose variables it uses.

    They are the strongly connected components of "this equation needs that one's variable". Within a block,
    `rows[k]` is matched with `columns[k]`. Linear time, given the matching.

    >>> triangular_blocks({0: [0, 1], 1: [1]})
    [Block(rows=[1], columns=[1]), Block(rows=[0], columns=[0])]
    """
    matching = maximum_matching(pattern) if matching is None else matching
    if not matching:
        return []
    place = {j: k for k, j in enumerate(matching.values())}
    needs = [[place[j] for j in pattern[i] if j in place] for i in matching]
    labels = connected_components(pattern_matrix(needs, len(needs)), connection="strong")[1].tolist()
    blocks = {label: Block([], []) for label in dict.fromkeys(labels)}
    users: list[list[int]] = [[] for _ in blocks]
    for label, (i, j), needed in zip(labels, matching.items(), needs, strict=True):
        blocks[label].rows.append(i)
        blocks[label].columns.append(j)
        for k in needed:
            if labels[k] != label:
                users[labels[k]].append(label)
    return [blocks[label] for label in _before_their_users(blocks, users)]


def _before_their_users(labels: Iterable[int], users: list[list[int]]) -> list[int]:
    """Kahn's topological order. With `graphlib`, finding the blocks takes twice as long."""
    waiting = Counter(chain.from_iterable(users))
    order = [label for label in labels if label not in waiting]
    for label in order:
        for user in users[label]:
            waiting[user] -= 1
            if not waiting[user]:
                order.append(user)
    return order
