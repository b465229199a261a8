"""The lognormal prior."""

from collections.abc import Sequence

from ratio_uq.priors.analytic import AnalyticKL, fills_its_box
from ratio_uq.priors.bound import Bound
from ratio_uq.priors.checks import Function, digest, number, number_or_function
from ratio_uq.priors.kernels import Exponential
from ratio_uq.priors.site import BoundPrior, Site
from ratio_uq.priors.truncation import Truncation


class Lognormal:
    """The prior k = minimum + exp(u), where u is a Gaussian field."""

    def __init__(
        self,
        kernel: Exponential,
        terms: int | Sequence[int] | None = None,
        fraction: float | None = None,
        mean: float | Function = 0.0,
        minimum: float = 0.0,
    ) -> None:
        self._kernel, self._truncation = kernel, Truncation.parse(terms, fraction)
        self._mean, self._minimum = number_or_function("mean", mean), number("minimum", minimum)

    def bind(self, site: Site, resolved: bool, keep_all_on_finest: bool = True) -> BoundPrior:
        if self._kernel.norm != 1 or not fills_its_box(site):
            raise ValueError("the analytic expansion needs the 1-norm exponential kernel on a box")
        expansion = AnalyticKL(self._kernel, self._truncation, site, resolved, keep_all_on_finest)
        fingerprint = digest(self._kernel, self._truncation, resolved)
        return Bound(site, expansion, self._mean, fingerprint, self._minimum)
