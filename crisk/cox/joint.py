"""Several Cox models as one likelihood."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crisk.base.joint import Joined
from crisk.cox.fitting.parts import Structure
from crisk.cox.model import CoxResults, HazardModel
from crisk.kernels.numerics.arrays import Floats


class JointModel(Joined, HazardModel[CoxResults]):
    """Cox models joined."""

    @cached_property
    def _structure(self) -> Structure:
        eye, parts, hazards = np.eye(len(self.exog_names)), [], []
        zero: Floats = np.zeros(len(eye))
        for number, (model, places) in enumerate(zip(self._models, self._places, strict=True)):
            # Point each model's likelihood and hazard at its place in the joint coefficients.
            (part,), (hazard,) = model._structure.parts, model._structure.hazards
            rows = part.rows if self._rows is None else self._rows[number][part.rows]
            parts.append(replace(part, mapping=eye[places], rows=rows))
            hazards.append(
                replace(hazard, part=number, mapping=eye[places], intercept=zero, shift=zero)
            )
        return Structure(parts, hazards)
