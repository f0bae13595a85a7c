"""The error bounds γ(i) of the paper's section 4.

All three are cases of one recursion, which `sm_kernel.next_bound` runs::

    γ(i+1) = (1 - ρ) γ(i) + ρ (√(ψ ν(i)) + √(λ ‖w(i)‖² σ²))
    ν(i+1) = (1 - ρ) ν(i) + ρ |v d(i) - y(i)|²
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from smstream.settings import Limits

PAPER_LAMBDA = 2.0
AUTO_LAMBDA = 24.0
"""Puts a dynamic bound at 3.5 standard deviations of |y|² - 1, where the paper's λ puts it at one."""


class Recursion(NamedTuple):
    """The coefficients and the starting point of the recursion above."""

    rho: float
    lambda_: float
    psi: float
    gamma: float
    nu: float


class Bound(ABC):
    @abstractmethod
    def recursion(self, default_lambda: float = PAPER_LAMBDA) -> Recursion: ...


@dataclass(frozen=True)
class FixedBound(Bound):
    """A constant bound: a snapshot updates the weights when ||y|² - 1| exceeds ``gamma``."""

    gamma: float

    def __post_init__(self) -> None:
        Limits(at_least=0).check("gamma", self.gamma)

    def recursion(self, default_lambda: float = PAPER_LAMBDA) -> Recursion:
        return Recursion(rho=0.0, lambda_=0.0, psi=0.0, gamma=self.gamma, nu=0.0)


@dataclass(frozen=True, kw_only=True)
class PDB(Bound):
    """The parameter dependent bound: it follows the noise power at the output.

    Args:
        rho: ρ, the weight of the new value.
        lambda_: λ, the weight of the noise. None takes the mode's: 2 in paper mode, 24 in auto mode.
        initial_gamma: γ(0).
    """

    rho: float = 0.98
    lambda_: float | None = None
    initial_gamma: float = 0.0

    def __post_init__(self) -> None:
        Limits(above=0, at_most=1).check("rho", self.rho)
        Limits(at_least=0).check("initial_gamma", self.initial_gamma)
        if self.lambda_ is not None:
            Limits(above=0).check("lambda_", self.lambda_)

    def recursion(self, default_lambda: float = PAPER_LAMBDA) -> Recursion:
        return Recursion(self.rho, self.lambda_ or default_lambda, 0.0, self.initial_gamma, 0.0)


@dataclass(frozen=True, kw_only=True)
class PIDB(PDB):
    """The parameter and interference dependent bound: `PDB` plus the auxiliary branch's power ν(i).

    Args:
        psi: ψ, the weight of the interference.
        initial_nu: ν(0).
    """

    psi: float = 0.003
    initial_nu: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        Limits(at_least=0).check("psi", self.psi)
        Limits(at_least=0).check("initial_nu", self.initial_nu)

    def recursion(self, default_lambda: float = PAPER_LAMBDA) -> Recursion:
        return super().recursion(default_lambda)._replace(psi=self.psi, nu=self.initial_nu)
