"""The zero-check tree in the analyses: its share of the default method, and its arguments as text."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import asdict
from heapq import heapify, heappop, heappush
from typing import TYPE_CHECKING, NamedTuple

from sdif.model.plant import Model
from sdif.model.runtime import Overdue, extra_time, given_up_if_late, seconds_late, time_is_up
from sdif.structure.verdicts import Block, Verdicts

if TYPE_CHECKING:
    from sdif.symbolic.sides import Decision
    from sdif.symbolic.zero_check import TreeNode

MAX_DEPTH, MAX_SIZE = 3, 2000

# Beside a witness the tree gets a small budget: work, the size of formulas to differentiate, and equations.
_WORK_BESIDE, _SIZE_BESIDE, _EQUATIONS_BESIDE = 100_000, 120, 400
_PART_BESIDE = 120  # The equations that it takes of a larger model, which must not wait for it.
_SWITCHES_BESIDE = 1  # In more equations than that part, the work lasts for only two combinations of sides.
_SMALL_BLOCK, _LONGEST_ROW = 12, 200  # In equations; in variables.
_PIECES = 4 * _PART_BESIDE  # Blocks come in the order of calculation, so the first ones offer choice enough.
_DEFINITIONS = 200
_LEAST_SECONDS = 1.0  # Even past the time limit: a small model needs no more, and has nothing else to show.
_TOO_LATE = 1.4  # Seconds past the limit. A model that has overrun it by so much is not a small one.
# An entry is shown simplified if that is short, and else as the chain rule gave it. A longer node is not written out.
_SIMPLIFIED_TERMS, _WRITTEN_TERMS = 40, 300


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


class Trees(NamedTuple):
    """The zero-check trees that were `built`, and the edges in those that decided something."""

    built: int = 0
    factor_edges: int = 0
    derivative_edges: int = 0


class Opinion(NamedTuple):
    """The symbolic method's classes: those of the `tree`, with those of `substitution` for the variables in `taken`."""

    tree: "Decision"
    trees: Trees
    substitution: "Decision | None" = None
    taken: frozenset[int] = frozenset()

    def source(self, j: int) -> "Decision":
        """What gave the variable its class."""
        return self.substitution if self.substitution and j in self.taken else self.tree

    def evidence(self, j: int) -> str:
        """The word for that."""
        return "substitution" if j in self.taken else "tree"

    @property
    def kinds(self) -> list[str]:
        return [self.source(j).kinds[j] for j in self.tree.kinds]

    @property
    def verdicts(self) -> Verdicts:
        """With the roles and blocks of the later method."""
        return (self.substitution or self.tree).verdicts


def by_tree(model: Model, depth: int = MAX_DEPTH, size: int = MAX_SIZE, work: int | None = None) -> Opinion | None:
    """The paper's method alone. None if the time ran out before it had formed its derivatives."""
    from sdif.symbolic.implicit import WORK
    from sdif.symbolic.judges import ByTree, allowance
    from sdif.symbolic.sides import Decision
    from sdif.symbolic.zero_check import TreeLimits

    allowed = allowance(work or WORK)
    tree = _in_time(lambda: Decision(ByTree, model, TreeLimits(depth, size), allowed), _LEAST_SECONDS)
    return Opinion(tree, Trees(**asdict(allowed.counts))) if tree else None


def _in_time(decide: Callable[[], "Decision"], least_seconds: float) -> "Decision | None":
    if seconds_late() > _TOO_LATE:
        return None
    try:
        with extra_time(least_seconds), given_up_if_late():
            return decide()
    except Overdue:
        return None


def with_substitution(opinion: Opinion, seed: int, alone: bool = True) -> Opinion:
    """Substitution takes what the tree leaves unknown.

    `alone`, with no witness to judge, it also takes undecided equations, and what rests on a block's being regular.
    """
    from sdif.symbolic.judges import BySubstitution, allowance
    from sdif.symbolic.sides import Decision

    tree, first = opinion.tree, opinion.tree.sides[0]
    open_ = (tree.of_kind("unknown") - tree.switched) | (tree.presumed if alone else set())
    settled = not alone or all(tree.verdicts.roles[i] != "unassigned" for i in first.sdif.rows)
    if first.judge.linear or (settled and not open_):
        return opinion
    allowed = allowance(first.judge.allowed.work, seed)
    second = _in_time(lambda: Decision(BySubstitution, tree.model, first.limits, allowed), _LEAST_SECONDS / 2)
    if second is None:
        return opinion
    taken = {j for j in open_ if second.kinds[j] not in ("unknown", tree.kinds[j]) or j in second.switched}
    trees = Trees(*map(sum, zip(opinion.trees, asdict(allowed.counts).values(), strict=True)))
    return Opinion(tree, trees, second, frozenset(taken))


def beside_witness(
    model: Model, found: Verdicts, switches: Sequence[int], seed: int, depth: int, size: int
) -> Opinion | None:
    """The symbolic method within a small budget. `switches` has the equation of each switch.

    `found` serves only to choose a part of a large model.
    """
    if time_is_up():
        return None
    most = _EQUATIONS_BESIDE if len(switches) <= _SWITCHES_BESIDE else _PART_BESIDE
    whole = len(model.equations) <= most and all(len(row) <= _LONGEST_ROW for row in model.occurrence)
    part = model if whole else _small_blocks(model, found, set(switches))
    opinion = by_tree(part, depth, min(size, _SIZE_BESIDE), _WORK_BESIDE)
    return with_substitution(opinion, seed, alone=False) if opinion and whole else opinion


def second_opinion(model: Model, opinion: Opinion) -> dict[int, tuple[str, str]]:
    """The classes that the symbolic method decides for the whole model, each with its evidence."""
    part = opinion.tree.model
    whole = len(part.equations) == len(model.equations)
    # More equations can only make more variables observable, and more sensors redundant.
    kept = ("observable", "redundant", *(("unobservable", "nonredundant") if whole else ()))
    kinds = enumerate(zip(part.variables, opinion.kinds, strict=True))
    return {model.index[name]: (kind, opinion.evidence(j)) for j, (name, kind) in kinds if kind in kept}


def _small_blocks(model: Model, found: Verdicts, switching: Set[int]) -> Model:
    """Blocks and redundant equations that need only the sensors and each other, and no switch; the smallest first."""
    pieces = [block for block in found.blocks if len(block.rows) <= _SMALL_BLOCK][:_PIECES]
    pieces += [Block([i], []) for i, role in enumerate(found.roles) if role == "redundant"][:_PIECES]
    occurrence = {i: model.columns_of(model.equations[i]) for piece in pieces for i in piece.rows}
    measured = model.counts
    pieces = [piece for piece in pieces if all(len(occurrence[i]) <= _LONGEST_ROW for i in piece.rows)]
    pieces = [piece for piece in pieces if switching.isdisjoint(piece.rows)]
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
    while ready and len(taken) < _PART_BESIDE:
        rows, columns = pieces[heappop(ready)[1]]
        taken.update(rows)
        for k in (k for j in columns for k in users[j]):
            lacking[k] -= 1
            if not lacking[k]:
                heappush(ready, (len(pieces[k].rows) + len(pieces[k].columns), k))
    return model.part(sorted(taken), {j for i in taken for j in occurrence[i]})


def argument(tree: "Decision", name: str, kind: str, definitions: int = _DEFINITIONS) -> Argument:
    """The trees of a variable: on a side of the switches where it has this class, if there is one."""
    from sdif.symbolic.names import Writer

    j, writer = tree.model.index[name], Writer(tree.model.index)
    side = next((side for side in tree.sides if len(tree.sides) == 1 or side.kind(j) == kind), tree.sides[0])

    def branch(node: "TreeNode", edge: str, level: int, followed: bool, text: str = "") -> Branch:
        if not text and node.value.size > _WRITTEN_TERMS:
            text = f"a formula of over {_WRITTEN_TERMS} terms"
        text = text or writer.text(side.judge.simplifier.formula(node.value))
        # Only the branches that have the node's own verdict are followed.
        children = []
        for child in node.children if followed else ():
            if isinstance(child.edge, str):
                children.append(branch(child, child.edge, level, child.verdict == node.verdict))
            else:
                children.append(
                    branch(child, f"d/d{writer.text(child.edge)}", level + 1, child.verdict == node.verdict)
                )
        return Branch(edge, level, text, node.verdict or "not needed", node.reason, tuple(children))

    roots = []
    for entry, root in side.trees(j):
        simplified = root.value.scale and root.value.size <= _SIMPLIFIED_TERMS
        roots.append(branch(root, entry.name, 0, True, "" if simplified else writer.text(entry.formula)))
    switches = side.judge.calculus.switches.items() if roots else ()
    conditions = tuple(f"{writer.text(test if above else -test)} > 0" for test, above in switches)
    return Argument(tuple(roots), writer.definitions(definitions), conditions)
