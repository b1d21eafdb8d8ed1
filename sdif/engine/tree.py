"""The zero-check tree in the analyses: its share of the default method, and its arguments as text."""

from collections import defaultdict
from collections.abc import Mapping
from heapq import heapify, heappop, heappush
from typing import TYPE_CHECKING, NamedTuple

from sdif.model.plant import Model
from sdif.structure.verdicts import Block, Verdicts, classes_of

if TYPE_CHECKING:
    from sdif.symbolic.classes import TreeVerdicts
    from sdif.symbolic.zero_check import TreeNode

MAX_DEPTH, MAX_SIZE = 3, 2000

# Beside a witness the tree gets a small budget: work, the size of formulas to differentiate, and equations.
_WORK_BESIDE, _SIZE_BESIDE, _EQUATIONS_BESIDE = 100_000, 120, 400
_SMALL_BLOCK, _LONGEST_ROW = 12, 200  # In equations; in variables.
_PIECES = 4 * _EQUATIONS_BESIDE  # Blocks come in the order of calculation, so the first ones offer choice enough.
_DEFINITIONS = 200


class Branch(NamedTuple):
    """A node of the zero-check tree. `edge` is `factor`, a derivative, or at a root the entry that is checked."""

    edge: str
    level: int
    formula: str
    verdict: str
    reason: str
    children: tuple["Branch", ...]


class Argument(NamedTuple):
    """The trees of one variable. `definitions` has the short names in them, and `side` the sides of the switches."""

    roots: tuple[Branch, ...]
    definitions: Mapping[str, str]
    side: tuple[str, ...]


def run_tree(
    model: Model, seed: int, depth: int = MAX_DEPTH, size: int = MAX_SIZE, beside: bool = False
) -> "TreeVerdicts":
    """The zero-check tree's verdicts. It has a smaller budget if it runs `beside` a witness."""
    from sdif.symbolic.classes import decide
    from sdif.symbolic.zero_check import TreeLimits

    if beside:
        return decide(model, TreeLimits(depth, min(size, _SIZE_BESIDE)), seed, _WORK_BESIDE)
    return decide(model, TreeLimits(depth, size), seed)


def beside_witness(model: Model, found: Verdicts, seed: int, depth: int, size: int) -> "TreeVerdicts":
    """The tree within its budget. `found` serves only to choose a part of a large model."""
    small = len(model.equations) <= _EQUATIONS_BESIDE and all(len(row) <= _LONGEST_ROW for row in model.occurrence)
    part = model if small else _small_blocks(model, found)
    return run_tree(part, seed, depth, size, beside=True)


def second_opinion(model: Model, tree: "TreeVerdicts") -> dict[int, str]:
    """The classes that the tree decides for the whole model."""
    part = tree.sides[0].model
    whole = len(part.equations) == len(model.equations)
    # More equations can only make more variables observable, and more sensors redundant.
    kept = ("observable", "redundant", *(("unobservable", "nonredundant") if whole else ()))
    kinds = zip(part.variables, classes_of(part.counts, len(part.variables), tree.verdicts, tree.unknown), strict=True)
    return {model.index[name]: kind for name, kind in kinds if kind in kept}


def _small_blocks(model: Model, found: Verdicts) -> Model:
    """Blocks and redundant equations that need only the sensors and each other, the smallest first."""
    pieces = [block for block in found.blocks if len(block.rows) <= _SMALL_BLOCK][:_PIECES]
    pieces += [Block([i], []) for i, role in enumerate(found.roles) if role == "redundant"][:_PIECES]
    occurrence = {i: model.columns_of(model.equations[i]) for piece in pieces for i in piece.rows}
    measured = model.counts
    pieces = [piece for piece in pieces if all(len(occurrence[i]) <= _LONGEST_ROW for i in piece.rows)]
    users, lacking = defaultdict(list), []
    for k, (rows, columns) in enumerate(pieces):
        needs = {j for i in rows for j in occurrence[i] if j not in measured}.difference(columns)
        lacking.append(len(needs))
        for j in needs:
            users[j].append(k)
    # A redundant equation comes before a block of its size, as it can confirm several sensors.
    ready = [(len(piece.rows) + len(piece.columns), k) for k, piece in enumerate(pieces) if not lacking[k]]
    heapify(ready)
    taken: set[int] = set()
    while ready and len(taken) < _EQUATIONS_BESIDE:
        rows, columns = pieces[heappop(ready)[1]]
        taken.update(rows)
        for k in (k for j in columns for k in users[j]):
            lacking[k] -= 1
            if not lacking[k]:
                heappush(ready, (len(pieces[k].rows) + len(pieces[k].columns), k))
    return model.part(sorted(taken), {j for i in taken for j in occurrence[i]})


def argument(tree: "TreeVerdicts", name: str, kind: str, definitions: int = _DEFINITIONS) -> Argument:
    """The trees of a variable: on a side of the switches where it has this class, if there is one."""
    from sdif.symbolic.names import Writer

    model = tree.sides[0].model
    j, writer = model.index[name], Writer(model.index)
    side = next((side for side in tree.sides if len(tree.sides) == 1 or side.kind(j) == kind), tree.sides[0])

    def branch(node: "TreeNode", edge: str) -> Branch:
        text = writer.brief(node.formula) if node.parent else writer.text(node.formula)
        children = tuple(branch(child, child.edge) for child in node.children)
        return Branch(edge, node.level, text, node.verdict or "not needed", node.reason, children)

    roots = tuple(branch(root, entry) for entry, root in side.trees(j))
    switches = side.sdif.calculus.switches.items() if roots else ()
    conditions = tuple(f"{writer.text(test if above else -test)} > 0" for test, above in switches)
    return Argument(roots, writer.definitions(definitions), conditions)
