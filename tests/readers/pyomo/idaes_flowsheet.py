"""A heater, a flash and a splitter in IDAES, with its benzene-toluene package."""

import numpy as np
import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash, Heater, Separator
from pyomo.contrib.incidence_analysis import IncidenceGraphInterface
from pyomo.network import Arc
from scipy.optimize import approx_fprime, least_squares


def build():
    m = pyo.ConcreteModel()
    fs = m.fs = FlowsheetBlock(dynamic=False)
    fs.props = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz")
    fs.heater = Heater(property_package=fs.props)
    fs.flash = Flash(property_package=fs.props)
    fs.splitter = Separator(property_package=fs.props, outlet_list=["product", "purge"])
    fs.to_flash = Arc(source=fs.heater.outlet, destination=fs.flash.inlet)
    fs.to_splitter = Arc(source=fs.flash.liq_outlet, destination=fs.splitter.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    for variable, value in specifications(m):
        variable.fix(value)
    return m


def specifications(m):
    fs, feed = m.fs, m.fs.heater.inlet
    return [
        (feed.flow_mol[0], 1),
        (feed.temperature[0], 353),
        (feed.pressure[0], 101325),
        (feed.mole_frac_comp[0, "benzene"], 0.5),
        (feed.mole_frac_comp[0, "toluene"], 0.5),
        (fs.heater.heat_duty[0], 15000),
        (fs.flash.heat_duty[0], 1000),
        (fs.flash.deltaP[0], -2000),
        (fs.splitter.split_fraction[0, "purge"], 0.2),
    ]


def initialise(m):
    """Solve block by block with SciPy, since the solver binaries of IDAES and of PyNumero may be missing."""
    equalities = list(m.component_data_objects(pyo.Constraint, active=True))
    graph = IncidenceGraphInterface(m, include_inequality=False)
    for variable in graph.variables:
        if "temp" in variable.local_name or "_t1" in variable.local_name:
            variable.set_value(368)
        elif variable.value is None:
            variable.set_value(50_000)
    for variables, constraints in zip(*graph.block_triangularize(), strict=True):
        scale = np.array([abs(variable.value) or 1 for variable in variables])

        def residuals(u, variables=variables, constraints=constraints, scale=scale):
            for variable, value in zip(variables, u * scale, strict=True):
                variable.set_value(float(value), skip_validation=True)
            return np.real([c.body() - c.ub for c in constraints])

        start = np.ones(len(scale))
        weights = 1 / np.linalg.norm(np.atleast_2d(approx_fprime(start, residuals)), axis=1)
        tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        residuals(least_squares(lambda u, w=weights, f=residuals: w * f(u), start, method="lm", **tolerances).x)
    return max(abs(c.body() - c.ub) for c in equalities)
