"""How a result was estimated, as data: whatever prints it asks here, and never guesses."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from crisk.kernels.numerics.arrays import Floats
from crisk.saving import saved

# A finite maximum; a likelihood that rises for ever along some coefficient; or neither, in time.
Status: TypeAlias = Literal["converged", "infinite", "stopped"]

STOPPED = "The fit did not converge: do not use it."

_ABBREVIATIONS = {
    "risk_ratio": "RR",
    "hazard_ratio": "HR",
    "odds_ratio": "OR",
    "subdistribution_hazard_ratio": "sHR",
}


@saved("Ratio", "key")
@dataclass(frozen=True)
class Ratio:
    """What an effect is called, such as "hazard_ratio". A "difference" is not a ratio at all."""

    key: str

    @property
    def name(self) -> str:
        """In words."""
        return self.key.replace("_", " ")

    @property
    def abbreviation(self) -> str | None:
        """In the letters that journals know, if there are any."""
        return _ABBREVIATIONS.get(self.key)

    @property
    def heading(self) -> str:
        """At the head of a column."""
        return self.abbreviation or self.name.capitalize()

    @property
    def is_logged(self) -> bool:
        """Whether a coefficient is the log of the effect."""
        return self.key != "difference"

    def of(self, coefficients: Any) -> Floats:
        """From the scale of the coefficients to that of the effects."""
        values = np.asarray(coefficients, float)
        with np.errstate(over="ignore"):
            return np.exp(values) if self.is_logged else values


@saved("Method", "title ratio variance status faults ties frailty correction remarks settings")
@dataclass(frozen=True)
class Method:
    """The model behind a result, its conventions, and how its fit ended.

    Attributes
    ----------
    variance : "nonrobust" or "robust"; "none" for a penalised fit.
    faults : sentences that say why the estimates are not to be trusted, if they are not.
    correction : "Firth", if the likelihood has his penalty.
    remarks : the other choices that a footnote states, in its words.
    settings : by name, whatever else must agree between two fits of one model.
    """

    title: str
    ratio: Ratio
    variance: str
    status: Status = "converged"
    faults: tuple[str, ...] = ()
    ties: str | None = None
    frailty: str | None = None
    correction: str | None = None
    remarks: tuple[str, ...] = ()
    settings: dict[str, str] = field(default_factory=dict)

    def adding(self, remark: str | None = None, /, **settings: object) -> "Method":
        """The same with more settings, and with a remark on them for the footnote."""
        own = {name.replace("_", " "): str(value) for name, value in settings.items()}
        remarks = self.remarks if remark is None else (*self.remarks, remark)
        return replace(self, remarks=remarks, settings=self.settings | own)

    def sentence(self) -> str:
        """The model, its conventions and its variance, for a footnote."""
        parts = [self.title]
        if self.ties:
            parts.append(f"{self.ties.capitalize()} ties")
        parts += self.remarks
        if self.frailty:
            parts.append(f"conditional on a {self.frailty} frailty")
        if self.correction:
            parts.append(f"{self.correction}'s correction")
        if self.variance == "robust":
            parts.append("robust variance")
        elif self.variance == "none":
            parts.append("penalised, so without intervals")
        return ", ".join(parts) + "."

    def differences(self, other: "Method") -> dict[str, str]:
        """How another model differs: for each aspect, the two choices in words."""
        mine, theirs = self._aspects(), other._aspects()
        # Models of two kinds differ in much else, which would only bury that.
        names = ["kind"] if mine.get("kind") != theirs.get("kind") else mine | theirs
        pairs = {name: (mine.get(name) or "none", theirs.get(name) or "none") for name in names}
        return {name: f"{a} and {b}" for name, (a, b) in pairs.items() if a != b}

    def _aspects(self) -> dict[str, str | None]:
        own = {"ties": self.ties, "frailty": self.frailty, "correction": self.correction}
        return {**self.settings, **own, "ratio": self.ratio.name, "variance": self.variance}
