"""Choose the best start's result, check it against maximum likelihood, and give its covariance.

Each estimator but maximum likelihood can be biased by a first stage or drawn to a wrong fixed
point, so it is compared with maximum likelihood, as in a Hausman test. That and the covariance can
cost more than the estimate. So a fit looks for signs of trouble, at the cost of a step or two of
NPL, and the checks for which it finds none wait for the standard errors.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pygames.choice.estimators import EstimatorResult, Options, epl
from pygames.choice.estimators.npl import PseudoLikelihood, total
from pygames.choice.first_stages import FIRST_STAGES, FirstStage, best_by_aic, sampling_error
from pygames.choice.sample import Problem
from pygames.core import checks, linear
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse
from pygames.core.errors import ModelError
from pygames.core.estimate import Covariance, StdErrorNote
from pygames.core.speed import blas_threads_for

# A log likelihood that is this much higher is 20 times as likely.
CLEARLY_HIGHER = 3.0
# In simulations, intervals this many times shorter than with known beliefs usually missed. From
# the second ratio on, the likelihood is checked this many standard errors to either side.
SUSPICIOUS_GAIN, NOTABLE_GAIN, FAR_OUT = 4, 1.3, 4.5
# A gap from maximum likelihood counts if chance explains it once in 1,000, and if it is this many
# of the estimate's standard errors: such a bias makes a 95% interval miss one time in three.
BEYOND_CHANCE, HARMFUL_BIAS = 3.3, 1.5
# With this many choices, a standard error above this share of a parameter's size means weak
# identification. A smaller sample is allowed a larger share, in proportion.
MANY_CHOICES, WIDEST_SHARE = 60_000, 0.2
SINGULAR = StdErrorNote(
    "Standard errors are missing: at the estimates, the information matrix or the equilibrium is "
    "singular. Check the units of held parameters, or use the bootstrap."
)
FROM_FIRST_STAGE = (
    "The first stage is too noisy or too rigid, or the model does not fit. Use method='epl', or "
    "another first_stage."
)
FROM_FIXED_POINT = (
    "It has settled on another equilibrium than the data's, as NPL does if theirs is unstable, or "
    "the model does not fit. Use method='epl', with its default starts."
)
NO_EQUILIBRIUM = (
    "No equilibrium that was found fits the data: {}. Markets may play different equilibria, or "
    "differ in ways that the model omits. If not, a higher peak was missed: try other starts."
)
FROM_BRANCH_POINT = (
    "The estimate may have been drawn to a point where equilibria merge, and be fitting noise. "
    "Compare method='two_step', and the likelihood with that parameter held at other values."
)


def height(result: EstimatorResult) -> float:
    """The log likelihood, in a form that any two results can compare."""
    return -np.inf if result.loglik is None or np.isnan(result.loglik) else result.loglik


def best_of(results: Sequence[EstimatorResult]) -> EstimatorResult:
    return max(results, key=lambda result: (not result.failure, height(result)))


class Doubts:
    """About the best of the `results` from several starts, which becomes `result`.

    `kept` is the first stage, if the results depend on it. `is_maximum` says that they are
    themselves local maxima of the likelihood.
    """

    # Log likelihoods that are closer than this belong to one estimate, whatever their parameters.
    SAME_HEIGHT = 0.0

    def __init__(
        self,
        problem: Problem,
        results: Sequence[EstimatorResult],
        kept: FirstStage | None = None,
        is_maximum: bool = False,
    ) -> None:
        self.problem, self.results, self.kept_first_stage, self.is_maximum = (
            problem,
            results,
            kept,
            is_maximum,
        )
        self.result, self.free = best_of(results), problem.parameters.free
        # These two cover the free parameters alone.
        self.estimates, self.names = self.result.theta[self.free], problem.parameters.free_names
        self._said = set[str]()
        self._as_likely = [
            other.theta[self.free]
            for other in results
            if other is not self.result
            and not other.failure
            and self.SAME_HEIGHT <= height(self.result) - height(other) < CLEARLY_HIGHER
        ]

    def notes_on_starts(self, tol: float) -> list[str]:
        results, best = self.results, self.result
        finished = [each for each in results if not each.failure]
        # Runs that stop short of one fixed point differ by a multiple of the tolerance.
        apart = max(1e-3, 100 * tol)
        elsewhere = sum(np.abs(each.ccp - best.ccp).max() > apart for each in finished)
        notes = []
        if finished and len(finished) < len(results):
            notes.append(
                f"{len(results) - len(finished)} of {len(results)} starts did not converge."
            )
        if elsewhere:
            notes.append(
                f"{elsewhere} of {len(results)} starts reached another fixed point, whose "
                "likelihood is no higher; details['starts'] lists them."
            )
        return notes

    def at_fit(self) -> list[str]:
        """The doubts that are cheap to find, or of which there are signs."""
        if self.result.failure:
            return list(self.result.doubts)
        found = [self._off_peak] if self._symptom else []
        naive = self._naive_errors
        if (
            (self._epl_is_quick and self.problem.counts.sum() >= MANY_CHOICES)
            or any((abs(other - self.estimates) > naive).any() for other in self._as_likely)
            or not np.isfinite(naive).all()
            or self._too_wide(3 * naive).any()  # estimating beliefs seldom triples an error
        ):
            found += self._on_errors()
        self._said.update(found)
        return list(filter(None, [*self.result.doubts, self._on_failed_starts(), *found]))

    def covariance(self) -> Covariance:
        """Of all the parameters, held ones too, with the doubts that the fit did not raise."""
        free = np.outer(self.free, self.free)
        cov = np.where(free, np.nan, 0.0)
        if self.result.failure:
            return Covariance(cov)
        with blas_threads_for(self.problem.game.largest):
            found = [*self._on_errors(), "" if self.is_maximum else self._off_peak]
            if not any([*found, *self._said]):
                found.append(self._too_short)
        if self._free_covariance is not None:
            cov[free] = self._free_covariance.ravel()
        new = [each for each in found if each and each not in self._said]
        on_errors_alone = all(isinstance(each, StdErrorNote) for each in new)
        return Covariance(cov, (StdErrorNote if on_errors_alone else str)(" ".join(new)))

    def has_strayed(self) -> bool:
        """Whether a sign that maximum likelihood is elsewhere is borne out."""
        return bool(self._symptom and self._off_peak)

    @cached_property
    def aic_first_stage(self) -> FirstStage:
        game, counts = self.problem.game, self.problem.counts
        try:
            return best_by_aic(game, counts)
        except ModelError:  # the logit is too large for memory
            return FIRST_STAGES["frequency"](game, counts)

    @cached_property
    def ml_result(self) -> EstimatorResult | None:
        """Maximum likelihood by EPL, unless that is slow, fails or ends below this result.

        It comes from the first start if that agrees with the result, or else from two or three.
        """
        if not self._epl_is_quick:
            return None
        best, to_beat = None, -np.inf
        if self.kept_first_stage is None and not self.result.failure:
            to_beat = height(self.result) - 1e-3
        for first in self._starts():
            found = _maximum(self.problem, first)
            if found and best and abs(height(found) - to_beat) < 1e-2:
                break
            if found and height(found) > to_beat:
                best, to_beat = found, height(found)
                if self.result.failure or not self._excess(best).max() > 1:
                    break
        return best

    def _on_failed_starts(self) -> str:
        """Only a start that failed can have a higher likelihood than the best."""
        if len(self.results) == 1:
            return ""
        rise = max(map(height, self.results)) - height(self.result)
        doubt = (
            f"A start that did not converge had reached a log likelihood {rise:.1f} higher, so "
            "this may not be the best fixed point; details['starts'] shows where. Raise "
            "max_iterations, or try other starts or another method."
        )
        return doubt if rise > CLEARLY_HIGHER else ""

    @property
    def _epl_is_quick(self) -> bool:
        game = self.problem.game
        return game.shape[0] * game.largest * (game.actions - 1) <= linear.AFFORDABLE_ORDER

    def _starts(self) -> Iterator[FirstStage]:
        yield self.aic_first_stage
        other = "logit" if self.aic_first_stage.method == "frequency" else "frequency"
        with suppress(ModelError):
            yield FIRST_STAGES[other](self.problem.game, self.problem.counts)
        yield FirstStage("fitted", self.result.ccp)

    @cached_property
    def _off_peak(self) -> str:
        cause = FROM_FIXED_POINT if self.kept_first_stage is None else FROM_FIRST_STAGE
        by_itself = (
            f"The estimate may be biased: {self._symptom}. {cause}" if self._is_glaring else ""
        )
        if self.ml_result is None:
            return by_itself
        if (
            self.kept_first_stage is None
            and height(self.ml_result) < height(self.result) + CLEARLY_HIGHER
        ):
            return NO_EQUILIBRIUM.format(self._symptom) if by_itself else ""
        excess = self._excess(self.ml_result)
        if not excess.max() > 1:
            return ""
        k = int(excess.argmax())
        best = self.ml_result.theta[self.free][k]
        return (
            f"The estimate may be biased: {self.names[k]!r} is {self.estimates[k]:.4g}, but "
            f"maximum likelihood gives {best:.4g}, "
            f"{abs(best - self.estimates[k]) / self._errors[k]:.1f} standard errors away. {cause}"
        )

    def _excess(self, peak: EstimatorResult) -> Floats:
        """Each parameter's gap from maximum likelihood, over the largest that does not count."""
        own, efficient = self._errors**2, np.zeros(len(self.estimates))
        with suppress(np.linalg.LinAlgError):
            efficient = np.diag(peak.covariance())
        # The gap's variance is the difference of the two, if both use this sample and no more.
        error, counts = (
            self.kept_first_stage and sampling_error(self.kept_first_stage),
            self.problem.counts,
        )
        uses_more = error and (error.counts is None or error.is_independent_of(counts))
        chance = BEYOND_CHANCE**2 * (own + efficient if uses_more else own - efficient)
        gap = abs(peak.theta[self.free] - self.estimates)
        return gap / np.sqrt(np.maximum(chance, HARMFUL_BIAS**2 * own))

    @cached_property
    def _symptom(self) -> str:
        """What suggests, at little cost, that maximum likelihood is elsewhere."""
        if self.kept_first_stage is None:
            rise = self._two_step_rise
            return (
                f"the two-step estimate's log likelihood is {rise:.1f} higher" if rise > 2 else ""
            )
        step = abs(self._next_step[1])
        if not ((step > 2 * self._naive_errors) | (step > 0.1 * self._size)).any():
            return ""
        k = int((step / self._naive_errors).argmax())
        return f"one more step of NPL would move {self.names[k]!r} by {step[k]:.3g}"

    @property
    def _is_glaring(self) -> bool:
        """Whether the sign is enough by itself."""
        if not self._symptom:
            return False
        if self.kept_first_stage is None:
            # Frequencies gain a little in each state by fitting its noise.
            fitted = np.count_nonzero(self.problem.visits) * (
                self.aic_first_stage.method == "frequency"
            )
            return bool(self._two_step_rise > 10 + fitted * (self.problem.game.actions - 1) / 4)
        return bool((abs(self._next_step[1]) > 2 * self._errors).any())

    @cached_property
    def _two_step_rise(self) -> float:
        pseudo = PseudoLikelihood(self.problem, self.aic_first_stage.ccp, self.result.theta)
        return pseudo.maximize(self.estimates).loglik - height(self.result)

    @cached_property
    def _next_step(self) -> tuple[Floats, Floats]:
        """With the fitted probabilities as known beliefs: the covariance, and a scoring step."""
        problem = self.problem
        try:
            if self.result.information is not None:
                return inverse(self.result.information()), 0 * self.estimates
            pseudo = PseudoLikelihood(problem, self.result.ccp, self.result.theta)
            scores = pseudo.scores(self.estimates)
            expected = problem.visits * pseudo.best_response(self.estimates)
            cov = inverse(total(expected[..., None] * scores, scores))
        except np.linalg.LinAlgError:
            return np.full((len(self.estimates),) * 2, np.nan), np.nan * self.estimates
        return cov, cov @ np.tensordot(problem.counts, scores, axes=3)

    @cached_property
    def _naive_errors(self) -> Floats:
        """The standard errors that treat beliefs as known."""
        return np.sqrt(np.diag(self._next_step[0]))

    @cached_property
    def _free_covariance(self) -> Floats | None:
        """The covariance of the free parameters, if there is one."""
        with suppress(np.linalg.LinAlgError):
            if np.isfinite(self._naive_errors).all():
                block = self.result.covariance()
                return (block + block.T) / 2
        return None

    @cached_property
    def _errors(self) -> Floats:
        """Those with known beliefs stand in for any that are missing."""
        own = (
            self._naive_errors
            if self._free_covariance is None
            else np.sqrt(np.diag(self._free_covariance))
        )
        return np.where(np.isfinite(own), own, self._naive_errors)

    @cached_property
    def _unit(self) -> Floats:
        """How much of each parameter moves a profit by a shock's scale."""
        sums = np.zeros((2, len(self.free)))
        for kind in self.problem.game.kinds:
            scales = kind.payoffs(self.result.theta).scales()
            sums += [scales @ abs(kind.loading), (scales > 0) @ (1 * (kind.loading != 0))]
        scale, kinds = sums[:, self.free]
        return np.divide(kinds, scale, out=np.ones(len(kinds)), where=scale > 0)

    @cached_property
    def _size(self) -> Floats:
        return np.maximum(abs(self.estimates), self._unit)

    def _too_wide(self, errors: Floats) -> np.ndarray:
        allowed = WIDEST_SHARE * max(1, MANY_CHOICES / self.problem.counts.sum())
        hopeless = np.maximum(self._size / 2, 3 * self._unit)  # in a sample of any size
        return errors > np.minimum(allowed * self._size, hopeless)

    def _on_errors(self) -> Iterator[str]:
        if self._free_covariance is None:
            yield SINGULAR
            return
        errors, names = self._errors, self.names
        if (wide := self._too_wide(errors)).any():
            k = int(np.where(wide, errors / self._size, 0).argmax())
            yield (
                f"The data say little about {checks.listed(np.array(names)[wide].tolist())}: "
                f"{names[k]!r} is {self.estimates[k]:.4g}, with a standard error of "
                f"{errors[k]:.2g}. "
                "Entries and exits are too few, or too little shifts rivals' choices. Rely on the "
                "intervals and not the estimates, add data, or hold a parameter with fixed=."
            )
        for other in self._as_likely:
            if (distance := abs(other - self.estimates) / errors).max() > 3:
                k = int(distance.argmax())
                yield (
                    "Another start reached a fixed point that fits about as well, at which "
                    f"{names[k]!r} is {other[k]:.4g} and not {self.estimates[k]:.4g}. The "
                    "intervals leave it out: see details['starts'], and report both."
                )
                break
        if (gain := self._naive_errors / errors).max() > SUSPICIOUS_GAIN:
            yield StdErrorNote(
                f"Standard errors may be far too small: that of {names[gain.argmax()]!r} would be "
                f"{gain.max():.0f} times as large if beliefs were known. {FROM_BRANCH_POINT}"
            )

    @property
    def _too_short(self) -> str:
        """Whether the likelihood allows a value far outside the interval that gains the most."""
        problem, gain = self.problem, self._naive_errors / self._errors
        if not (self._epl_is_quick and gain.max() > NOTABLE_GAIN):
            return ""
        k, peak = int(gain.argmax()), self.result if self.is_maximum else self.ml_result
        if peak is None or len(gain) == 1:
            return ""
        for value in self.estimates[k] + FAR_OUT * self._errors[k] * np.array([-1, 1]):
            held = problem.parameters.holding([self.names[k]], problem.parameters.complete(value))
            found = _maximum(replace(problem, parameters=held), self.aic_first_stage)
            if found and height(found) > height(peak) - 4:  # a test at 0.5% would not reject it
                return StdErrorNote(
                    f"Standard errors may be far too small: the likelihood does not rule out "
                    f"{value:.4g} for {self.names[k]!r}, {FAR_OUT} of them away. "
                    + FROM_BRANCH_POINT
                )
        return ""


def _maximum(problem: Problem, first: FirstStage) -> EstimatorResult | None:
    """EPL, to a tolerance that is enough for a comparison."""
    options = Options(np.random.default_rng(0), tol=1e-5, max_iterations=30)
    with suppress(ModelError), np.errstate(all="ignore"):
        problem.require_memory()
        if not (found := epl.run(problem, first, options)).failure:
            return found
    return None
