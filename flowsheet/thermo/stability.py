"""Finds a second liquid, which the equations do not model."""

from __future__ import annotations

import casadi as ca
import numpy as np

from flowsheet.core.variables import Variables
from flowsheet.thermo.model import PropertyModel
from flowsheet.thermo.numeric import Kernel

_MOST_SWEEPS = 40
_SIGNIFICANT = 1e-4  # a fall in Gibbs energy, over RT


class LiquidTest:
    """Michelsen's tangent plane test, with a trial liquid that starts from each pure component in turn."""

    def __init__(self, model: PropertyModel, variables: Variables) -> None:
        T, P, is_vapor = ca.SX.sym("T"), ca.SX.sym("P"), ca.SX.sym("is_vapor")
        w, fugacities = ca.SX.sym("w", len(model.names)), ca.SX.sym("fugacities", len(model.names))
        liquid, vapor = (model.ln_fugacity_coefficients(phase, T, P, w) for phase in ("liquid", "vapor"))
        own = w * ca.exp(ca.if_else(is_vapor, vapor, liquid))
        self._fugacities = Kernel({"T": T, "P": P, "w": w, "is_vapor": is_vapor}, {"own": own}, variables)
        amounts = fugacities * ca.exp(-liquid)
        following = amounts / ca.sum1(amounts)
        distance = ca.dot(w, ca.log(ca.fmax(w, 1e-300) / ca.fmax(amounts, 1e-300)))
        is_liquid = model.is_liquid(T, P, w) if model.phases_can_merge else 1
        outputs = {"w": following, "scalars": ca.vertcat(distance, ca.norm_inf(following - w), is_liquid)}
        self._sweep = Kernel({"T": T, "P": P, "w": w, "fugacities": fugacities}, outputs, variables)

    def new_liquid(self, values: np.ndarray, T: float, P: float, x: np.ndarray, is_vapor: bool) -> np.ndarray | None:
        """The composition of a liquid that would separate from the phase x, if there is one."""
        self._fugacities.load(values)
        self._sweep.load(values)
        fugacities = self._fugacities(T=T, P=P, w=x, is_vapor=is_vapor)["own"]
        for start in np.eye(len(x))[x > 0]:
            outputs = self._sweep(T=T, P=P, w=start, fugacities=fugacities)
            for _ in range(_MOST_SWEEPS):
                distance, step, is_liquid = outputs["scalars"].tolist()
                if distance < -_SIGNIFICANT and is_liquid:
                    return self._sweep.inputs["w"].copy()
                if not step > 1e-4:
                    break
                self._sweep(w=outputs["w"])
        return None
