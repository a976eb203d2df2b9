"""Fitting a Gaussian model with a residual structure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.criteria.newton import Evaluation, Optimum, minimise
from r2mixed.engine.criteria.residual.criterion import Responses, Solved
from r2mixed.engine.criteria.residual.derivatives import endless
from r2mixed.engine.criteria.restarts import extra_starts, retries, scattered
from r2mixed.engine.criteria.starts import rescaled
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.engine.forms.residual.covariance import Errors, residual_model
from r2mixed.estimates import Estimates

_REACH = 2.0  # about the longest step in a free parameter of R
_MAX_STEPS = 400
_CLEARLY = 1e-6  # a later start must be better by this much
_SMALL = 1_000_000  # numbers held for one fit; beyond it only the best starts are searched from
_CHUNK = 20_000_000  # numbers held at once
_DISTINCT, _RIVAL = 1e-3, 6.0  # how far a second maximum lies behind the best, at least and at most
_ROUNDS = 100  # of refitting at new fitted values
_PATIENCE = 3  # rounds that may use every step, as they do where the likelihood has no maximum
# The most that a round may then move a fitted value, in its residual standard deviations; and what
# counts as that once the rounds are spent, where a flat likelihood leaves them trembling.
_SETTLED, _NEARLY = 1e-6, 1e-4


def _take(found: Optimum, which: Ints) -> Optimum:
    *lambdas, free, value, converged, steps = (array[which] for array in _arrays(found))
    return Optimum(lambdas, free, value, converged, steps)


def _arrays(found: Optimum) -> list[np.ndarray]:
    return [*found.lambdas, found.free, found.value, found.converged, found.steps]


def _put(found: Optimum, which: Ints, new: Optimum) -> None:
    for array, values in zip(_arrays(found), _arrays(new), strict=True):
        array[which] = values


def _join(parts: Sequence[Optimum]) -> Optimum:
    *lambdas, free, value, converged, steps = map(
        np.concatenate, zip(*map(_arrays, parts), strict=True)
    )
    return Optimum(lambdas, free, value, converged, steps)


def _best(problem: "_Problem", found: Optimum, owners: Ints) -> Ints:
    """Each replicate's best search, of some that belong to the replicates `owners`.

    A range that runs off is no maximum, and counts only from the first start, which is nlme's.
    """
    values = np.nan_to_num(found.value, nan=np.inf) + 100 * _CLEARLY * ~found.converged
    later = np.ones(len(owners), dtype=bool)
    later[np.unique(owners, return_index=True)[1]] = False
    values[later] += _CLEARLY
    values[later & endless(problem.design, problem.reml, found.free)] = np.inf
    order = np.lexsort((values, owners))
    return order[np.unique(owners[order], return_index=True)[1]]


def _rivals(found: Optimum, owners: Ints, best: Ints) -> Ints:
    """The `best` searches, and one for each other maximum that is nearly as high."""
    behind = found.value - found.value[best][owners]
    near = np.flatnonzero(found.converged & (behind > _DISTINCT) & (behind < _RIVAL))
    keys = np.column_stack([owners[near], np.round(behind[near] / _DISTINCT)])
    return np.append(best, near[np.unique(keys, axis=0, return_index=True)[1]])


@dataclass(frozen=True, eq=False)
class _Problem:
    """B responses, with the fitted values that their variances follow held still."""

    design: Design
    y: Responses
    reml: bool
    means: Floats | None = None

    def at(self, lambdas: Sequence[Floats], free: Floats, which: Ints) -> Solved:
        """Solved for the replicates `which`, at the estimated parameters `free` of R."""
        model = residual_model(self.design)
        whole = np.tile(model.starts[0], (len(which), 1))
        whole[:, model.estimated] = free
        y = Responses(self.y.coefficients[which], self.y.residuals[which])
        with np.errstate(all="ignore"):
            errors = Errors(model, whole, None if self.means is None else self.means[which])
            return Solved(self.design, y, self.reml, lambdas, errors)

    def _chunks(self, count: int) -> list[Ints]:
        pieces = -(-count * residual_model(self.design).footprint // _CHUNK)
        return np.array_split(np.arange(count), min(pieces, count))

    def descend(self, start: Optimum, owners: Ints) -> Optimum:
        """The nearest minima from `start`, whose rows belong to the replicates `owners`."""
        parts = [self._run(_take(start, c), owners[c]) for c in self._chunks(len(owners))]
        found, blocks = _join(parts), residual_model(self.design).blocks
        stuck = np.flatnonzero(~found.converged & np.isfinite(found.value))
        if len(stuck) and blocks and blocks.form.kinked and not blocks.form.part.fixed:
            corner, corners = _take(found, stuck), np.log(blocks.apart)
            nearest = corners[np.abs(corner.free[:, :1] - corners).argmin(axis=1)]
            there = np.abs(nearest - corner.free[:, 0]) < 1e-3
            corner.free[there, 0] = nearest[there]
            corner = self._run(corner, owners[stuck], held=True)
            corner.converged[:] &= there
            _put(found, stuck, corner)
        return found

    def _run(self, start: Optimum, owners: Ints, held: bool = False) -> Optimum:
        """One search. If `held`, the first parameter of R stays at the corner where it is."""
        parameters = parameters_of(self.design)
        split, own = parameters.count, parameters.count + np.arange(start.free.shape[1])
        if not split and not len(own):
            return replace(start, converged=np.ones(len(owners), dtype=bool))

        def criterion(point: Floats, which: Ints) -> Evaluation:
            solved = self.at(parameters.roots(point), point[:, split:], owners[which])
            found = solved.evaluation(point)
            if held:
                found.gradient[:, split] = 0
                found.information[:, split] = found.information[:, :, split] = 0
            # Towards a limit of its range a parameter's information vanishes before its gradient.
            found.information[:, own, own] += np.abs(found.gradient[:, own]) / _REACH + 1e-9
            return found

        return minimise(criterion, parameters, start.lambdas, start.free, _MAX_STEPS)

    def begin(self, free: Floats, owners: Ints) -> Optimum:
        """Starts at these parameters of R, each with a D of the right size."""
        return _join([self._begin(free[c], owners[c]) for c in self._chunks(len(owners))])

    def _begin(self, free: Floats, owners: Ints) -> Optimum:
        def balance(lambdas: list[Floats], which: Ints) -> tuple[list[Floats], list[Floats]]:
            solved = self.at(lambdas, free[which], owners[which])
            return solved.balance(solved.sigma2)

        count = len(owners)
        forms = parameters_of(self.design).forms
        lambdas = rescaled(balance, forms, count) if forms else []
        value = self.at(lambdas, free, owners).value
        return Optimum(lambdas, free, value, np.zeros(count, bool), np.zeros(count, np.intp))

    def optima(self) -> tuple[Optimum, Ints]:
        """The searches from the starts of R, then from any further ones of D; and their owners."""
        model, count = residual_model(self.design), len(self.y.residuals)
        everyone, starts = np.arange(count), model.starts[:, model.estimated]
        start = self.begin(starts.repeat(count, axis=0), np.tile(everyone, len(starts)))
        ranks = np.argsort(start.value.reshape(-1, count), axis=0)[: residual_starts(self.design)]
        chosen = (np.sort(ranks, axis=0) * count + everyone).ravel()
        found, owners = self.descend(_take(start, chosen), chosen % count), chosen % count
        best = _take(found, _best(self, found, owners))
        which, extra = everyone, extra_starts(self.design)
        if not extra:
            which, extra = retries(self.design, best.lambdas, best.converged)
        if not len(which):
            return found, owners
        again, others = (
            np.tile(which, extra),
            scattered(self.design, parameters_of(self.design), extra),
        )
        start = replace(_take(best, again), lambdas=[r.repeat(len(which), axis=0) for r in others])
        return _join([found, self.descend(start, again)]), np.append(owners, again)

    def search(self) -> Optimum:
        found, owners = self.optima()
        return _take(found, _best(self, found, owners))


def residual_starts(design: Design) -> int:
    """How many of R's starts are searched from. It depends on the design alone."""
    model = residual_model(design)
    return len(model.starts) if model.footprint < _SMALL else 1 + len(model.starts) // 4


def _fitted(design: Design, y: Floats, solved: Solved) -> Floats:
    """(b, n) the means that the variance follows, with the offset."""
    assert design.residual
    if any(function.fitted == "conditional" for function in design.residual.variances):
        return y - solved.left[:, -1]
    marginal = solved.solution.beta @ fixed_basis(design).values
    return marginal if design.offset is None else marginal + design.offset


def _follow_mean(problem: _Problem, y: Floats) -> tuple[_Problem, Optimum]:
    """As nlme does: fit with equal variances, then refit at the last fitted values until they rest.

    This solves estimating equations (pseudo-likelihood), and maximises no single function. Each
    maximum at the first fitted values leads to its own solution, and the most likely is kept.
    """
    design = problem.design
    plain = replace(problem, design=design.derive(_without_mean))
    first = plain.search()
    means = _fitted(design, y, plain.at(first.lambdas, first.free, np.arange(len(y))))
    found, owners = replace(problem, means=means).optima()
    kept = _rivals(found, owners, _best(problem, found, owners))
    found, owners = _take(found, kept), owners[kept]
    means = means[owners]
    _settle(
        _Problem(design, Responses.of(design, y[owners]), problem.reml, means), y[owners], found
    )
    found.value[len(y) :][~found.converged[len(y) :]] = np.inf
    best = _best(problem, found, owners)
    return replace(problem, means=means[best]), _take(found, best)


def _settle(problem: _Problem, y: Floats, found: Optimum) -> None:
    """Update the problem's means and `found` in turn, in place."""
    design, means, active = problem.design, problem.means, np.arange(len(y))
    assert means is not None
    share, last, sizes = np.ones((len(y), 1)), np.zeros_like(y), np.zeros(len(y))
    spent = np.zeros(len(y), dtype=np.intp)
    for _ in range(_ROUNDS):
        now = _take(found, active)
        solved = problem.at(now.lambdas, now.free, active)
        move = _fitted(design, y[active], solved) - means[active]
        # Where the rounds overshoot and swing about, go only part of the way.
        swings = np.vecdot(move, last[active]) < -0.5 * np.vecdot(last[active], last[active])
        share[active[swings]] = np.maximum(share[active[swings]] / 2, 1 / 8)
        size = np.abs(move * solved.errors.scale).max(axis=1) / np.sqrt(solved.sigma2)
        spent[active] += ~now.converged & (now.steps >= _MAX_STEPS)
        moving, sizes[active] = (size > _SETTLED) & (spent[active] < _PATIENCE), size
        active, now, move = active[moving], _take(now, np.flatnonzero(moving)), move[moving]
        if not len(active):
            break
        means[active] += share[active] * move
        last[active] = move
        _put(found, active, problem.descend(now, active))
    found.converged[:] &= sizes < _NEARLY


def _without_mean(design: Design) -> Design:
    assert design.residual
    kept = tuple(function for function in design.residual.variances if not function.fitted)
    return replace(design, residual=replace(design.residual, variances=kept), parent=None)


def estimate_correlated(design: Design, y: Floats, reml: bool) -> Estimates:
    """Fit each row of `y` (B, n)."""
    problem = _Problem(design, Responses.of(design, y), reml)
    if design.residual and design.residual.follows_mean:
        problem, found = _follow_mean(problem, y)
    else:
        found = problem.search()
    estimates = _estimates(problem.at(found.lambdas, found.free, np.arange(len(y))))
    return replace(estimates, converged=estimates.converged & found.converged, steps=found.steps)


def estimates_at(
    design: Design, reml: bool, roots: Sequence[Floats], means: Floats | None = None
) -> Estimates:
    """All that follows for the design's own response from given covariances and any given σ².

    R is at the `values` of the design's residual structure, if it has one. Each term's F (k, k) in
    `roots` has FF' = D/σ², with nlme's σ. `means` (n,) are the fitted values that R follows.
    """
    model = residual_model(design)
    with np.errstate(all="ignore"):
        errors = Errors(model, model.starts[:1], None if means is None else means[None])
        unit = np.sqrt(design.weight_scale) * np.exp(-errors.log_unit[0])
        pairs = zip(term_bases(design), roots, strict=True)
        lambdas = [unit * (basis.root @ root)[None] for basis, root in pairs]
        solved = Solved(design, Responses.of(design, design.y[None]), reml, lambdas, errors)
    return _estimates(solved)


def _estimates(solved: Solved) -> Estimates:
    solution, inverse = solved.solution, fixed_basis(solved.design).inverse
    back, by_level = [b.inverse for b in term_bases(solved.design)], solved.structure.by_level
    with np.errstate(all="ignore"):
        sigma = np.sqrt(solved.sigma2)[:, None, None]
        return Estimates(
            beta=solution.beta @ inverse.T,
            cov_beta=sigma**2 * (inverse @ solution.phi @ inverse.T),
            roots=tuple(sigma * (t @ root) for t, root in zip(back, solved.lambdas, strict=True)),
            effects=tuple((t @ by_level(j, solution.effects)).mT for j, t in enumerate(back)),
            penalty=np.vecdot(solution.effects, solution.scores) / solved.sigma2,
            sigma2=solved.sigma2,
            loglik=-solved.value / 2,
            converged=np.isfinite(solved.value),
            steps=np.zeros(len(sigma), dtype=np.intp),
            residual=solved.errors.free,
            residual_means=solved.errors.means,
        )
