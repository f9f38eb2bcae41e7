"""The parts from which to build a model of your own."""

from crisk.extend._model import Model, Results
from crisk.extend._risk_sets import RiskSets
from crisk.sample.survival_data import SurvivalData

__all__ = ["Model", "Results", "RiskSets", "SurvivalData"]
