"""Better trial points and cuts for Expected Shortfall: solve the problem on the band exactly."""

import numpy as np

from rbcp.data.scenarios import loss_matrix
from rbcp.engine.accelerators.budget_bundle import BudgetBundle
from rbcp.engine.accelerators.interior import Iterate, Shortfall, certified_gap, feasible_weights, iterates
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.master.barrier import solve_barrier
from rbcp.engine.oracles.band import Band
from rbcp.engine.oracles.shortfall import ShortfallOracle
from rbcp.risk.shortfall import tail_fractions, upper_quantile
from rbcp.support.arrays import Array


class BandSolver:
    """Solves the problem in which only the band's scenarios may enter or leave the tail.

    The interior-point method sees just a working set of them, the nearest to the value-at-risk. The set
    grows by any that its solution moves across, until there are none.
    """

    def __init__(self, programme: LogBudget, band: Band) -> None:
        self.programme, self.band = programme, band
        rows, coordinates = programme.master.rows, programme.coordinates
        self._limit_rows = np.flatnonzero(rows.is_cut == 0)
        self._limits = rows.slopes[self._limit_rows]
        self._to_master = loss_matrix(band.market).sign / coordinates.unit
        self._half_width = 2 * len(programme.budgets) + 24

    def losses(self, point: Array) -> Array:
        """The band's losses, in the master's units."""
        coordinates = self.programme.coordinates
        return self.band.losses(coordinates.exposures(point / coordinates.unit))

    def _slope(self, weights: Array) -> Array:
        coordinates = self.programme.coordinates
        return coordinates.slope(self.band.marginal(weights)) / coordinates.unit

    def centre(self, point: Array, losses: Array, metric: Array) -> tuple[Array, Array]:
        """A better point and its losses, by Newton steps: a band much wider than the working set is nearly smooth."""
        band, budgets = self.band, self.programme.budgets
        bounds, guess = np.eye(1, len(self._limits) + 1)[0], np.empty(0, dtype=np.intp)
        best, least = (point, losses), np.inf
        for steps_left in (2, 1, 0):
            slope = self._slope(tail_fractions(losses, band.capacities, band.room) * band.capacities)
            risk = slope @ point
            value = float(np.log(risk) - budgets @ np.log(point)) if risk > 0 else np.inf
            if not value < least:
                break
            point, gain, least = point / risk, least - value, value
            best = point, losses / risk
            if gain < 1e-6 or not steps_left:
                break
            slopes = np.vstack([slope, self._limits])
            solved = solve_barrier(budgets, point, slopes, bounds, guess, hessian=metric, centre=point, accuracy=0.05)
            if solved is None:
                break
            point, guess, losses = solved.point, solved.active, self.losses(solved.point)
        return best

    def _near_edge(self, losses: Array, half_width: int) -> tuple[float, np.ndarray]:
        """The value-at-risk, and which scenarios are within ``half_width`` places of it."""
        edge = upper_quantile(losses, self.band.capacities, self.band.room)
        possible = self.band.capacities > 0
        candidates = losses[possible]
        first, last = int(np.count_nonzero(candidates < edge)), int(np.count_nonzero(candidates <= edge))
        ranks = [max(first - half_width, 0), min(last + half_width, len(candidates) - 1)]
        low, high = np.partition(candidates, ranks)[ranks]
        return edge, (losses >= low) & (losses <= high) & possible

    def solve(self, point: Array, losses: Array, *, near: bool) -> Array | None:
        """The band's solution, from a point of risk near 1 and its losses. Its cut and multipliers go to the programme.

        A point that is ``near`` the solution needs fewer scenarios, and a start closer to their bounds.
        """
        band, programme = self.band, self.programme
        edge, working = self._near_edge(losses, self._half_width // (2 if near else 1))
        above = losses > edge
        spread = (0.02 if near else 0.2) * float(np.abs(losses[working] - edge).mean()) + 1e-6
        for _ in range(12):
            settled = np.where(above & ~working, band.capacities, 0.0)
            problem = Shortfall(
                programme.budgets,
                self._slope(settled),
                band.room - settled.sum(),
                programme.coordinates.slope(band.rows.take(working.nonzero()[0])) * self._to_master,
                band.capacities[working],
                self._limits,
            )
            # The side on which each scenario outside the working set is assumed to stay.
            sides = np.where(working | (band.capacities == 0), 0.0, np.where(above, 1.0, -1.0))
            found, gap, crossing = self._run(problem, point, edge, spread, sides)
            if found is None:
                return None
            crossed = np.flatnonzero(crossing < 0)
            if not len(crossed):
                if not np.isfinite(gap):
                    return found.point if found.point.sum() > 1e3 * point.sum() else None
                settled[working] = feasible_weights(found.fractions, problem.capacities, problem.room)
                row = programme.add_cut(band.cut(settled))
                numbers = np.append(self._limit_rows, row)
                programme.suggest(programme.master.rows.spread(np.append(found.multipliers, 1.0), numbers))
                return found.point
            most = len(problem.rows)
            working[crossed if len(crossed) <= most else crossed[np.argpartition(crossing[crossed], most)[:most]]] = (
                True
            )
            if len(crossed) <= most // 2 and found.distance < 1e-2:
                point, losses = found.point, self.losses(found.point)
                edge, nearest = self._near_edge(losses, self._half_width // 2)
                working |= nearest
                spread /= 2
            else:  # The working set was too narrow for its solution to say much.
                working |= self._near_edge(losses, most)[1]
        return None

    def _run(
        self, problem: Shortfall, point: Array, edge: float, spread: float, sides: Array
    ) -> tuple[Iterate | None, float, Array]:
        """The best iterate, its gap, and for each scenario a number that is negative if it has crossed."""
        best, least, looked = None, np.inf, False
        goal, runaway = max(0.2 * self.programme.tol, 1e-14), 1e6 * point.sum()
        with np.errstate(all="ignore"):
            for iterate in iterates(problem, point, edge, spread):
                gap = certified_gap(problem, iterate) if iterate.distance < 100 * goal else np.inf
                if gap <= least:
                    best, least = iterate, gap
                if least <= goal or iterate.distance < 1e-5 * goal or iterate.point.sum() > runaway:
                    break
                if not looked and iterate.distance < 1e-3:
                    looked = True  # A working set that is too narrow shows well before the end.
                    crossing = sides * (self.losses(iterate.point) - iterate.threshold)
                    if crossing.min() < 0:
                        return iterate, np.inf, crossing
        if best is None:
            return None, np.inf, sides
        return best, least, sides * (self.losses(best.point) - best.threshold)


class BandAccelerator:
    """Takes bundle steps while they would carry scenarios right across the band, and then solves on it."""

    def __init__(self, programme: LogBudget) -> None:
        assert isinstance(programme.oracle, ShortfallOracle)
        self.programme, self.oracle = programme, programme.oracle
        self._bundle = BudgetBundle(programme)
        self._far_steps = 0
        self._attempts = 0
        self._warm = programme.settings.start is not None

    def __call__(self, trial: Trial) -> Array | None:
        band, bundle = self.oracle.band, self._bundle
        assert band is not None
        bundle.observe(trial)
        centre = bundle.centre
        # Failing that often, the band is no help here. It is also useless around a point that is not the best.
        if centre is None or self._attempts >= (3 if band.whole else 8) or not (band.whole or centre.trial is trial):
            return bundle.step()
        solver, size = BandSolver(self.programme, band), centre.scale * self.programme.coordinates.unit
        point = centre.point
        losses = band.evaluated / size if centre.trial is trial else solver.losses(point)
        if not band.whole:
            if (step := bundle.step()) is None:
                return None
            edge, moved = upper_quantile(losses, band.capacities, band.room), solver.losses(step)
            margin = min(edge - band.low / size, band.high / size - edge)
            if np.abs(moved - losses).mean() > 0.15 * margin and self._far_steps < 6:
                self._far_steps += 1
                return step
            if bundle.exact:
                point, losses = solver.centre(step, moved, bundle.metric)
        self._attempts += 1
        solved = solver.solve(point, losses, near=self._warm)
        return bundle.step() if solved is None else solved
