"""Observability, redundancy and sensor design for steady-state plant models, with no operating point.

The names in `__all__` are the public API; docs/python.md describes them. Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sdif.version import VERSION

if TYPE_CHECKING:
    from sdif.analyses.analyse import analyse
    from sdif.analyses.caveats import Caveats
    from sdif.analyses.classes import Analysis
    from sdif.analyses.compare import Comparison, compare
    from sdif.analyses.design import design
    from sdif.analyses.designs import Design
    from sdif.analyses.diagnose import Diagnosis, diagnose
    from sdif.analyses.explain import Explanation, explain
    from sdif.analyses.monitor import Monitoring
    from sdif.analyses.precision import Precision
    from sdif.analyses.readings import ReadingTable
    from sdif.analyses.reconciliation import Reconciliation
    from sdif.analyses.reliability import Reliability, reliability
    from sdif.api import caveats, load, monitor, precision, readings, reconcile, report
    from sdif.model.errors import InputError, NoWitnessError
    from sdif.model.plant import Model
    from sdif.model.runtime import on_progress
    from sdif.output.eqn import to_eqn
    from sdif.readers.eqn.reader import parse
    from sdif.readers.pyomo.reader import from_pyomo

__version__ = VERSION

__all__ = [
    "Analysis",
    "Caveats",
    "Comparison",
    "Design",
    "Diagnosis",
    "Explanation",
    "InputError",
    "Model",
    "Monitoring",
    "NoWitnessError",
    "Precision",
    "ReadingTable",
    "Reconciliation",
    "Reliability",
    "analyse",
    "caveats",
    "compare",
    "design",
    "diagnose",
    "explain",
    "from_pyomo",
    "load",
    "monitor",
    "on_progress",
    "parse",
    "precision",
    "readings",
    "reconcile",
    "reliability",
    "report",
    "to_eqn",
]  # fmt: skip

_HOMES = {
    "analyses.analyse": ("analyse",),
    "analyses.classes": ("Analysis",),
    "analyses.caveats": ("Caveats",),
    "analyses.compare": ("Comparison", "compare"),
    "analyses.design": ("design",),
    "analyses.designs": ("Design",),
    "analyses.diagnose": ("Diagnosis", "diagnose"),
    "analyses.explain": ("Explanation", "explain"),
    "analyses.monitor": ("Monitoring",),
    "analyses.precision": ("Precision",),
    "analyses.readings": ("ReadingTable",),
    "analyses.reconciliation": ("Reconciliation",),
    "analyses.reliability": ("Reliability", "reliability"),
    "api": ("caveats", "load", "monitor", "precision", "readings", "reconcile", "report"),
    "model.errors": ("InputError", "NoWitnessError"),
    "model.plant": ("Model",),
    "model.runtime": ("on_progress",),
    "output.eqn": ("to_eqn",),
    "readers.eqn.reader": ("parse",),
    "readers.pyomo.reader": ("from_pyomo",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"sdif.{home}"), name)
        raise AttributeError(f"module 'sdif' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
