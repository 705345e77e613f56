"""The factor graph: its tables, kept in step with an incremental solver."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.estimation.graph import factors
from salient_slam.estimation.graph.factors import FACTOR_ROW, MOTION, MOUNT, SIGHTING
from salient_slam.estimation.graph.solver import Estimate, Solver, Update
from salient_slam.estimation.graph.variables import (
    KEYFRAME,
    NONE,
    POINT,
    VARIABLE_ROW,
    Prior,
    RandomWalk,
    Table,
)

# After a step that turns a pose by more than this, residuals are those of the linearisation.
LINEAR_TURN = 0.02
# Gauss-Newton diverges after a larger turn, or once poses have moved along an arc that is this far
# from the straight line along which points move.
MAX_TURN, MAX_ARC_M = 0.3, 0.3
RELINEARISE_AFTER = np.array([1.0, 1.0, 0.03, 0.1, 0.1, 0.1, 0.02])  # by `linearisation_points`
# A factor is replaced when its robust weight has changed by more than this ratio.
REWEIGHT_RATIO = 1.3
# Holds a part of the graph that nothing ties to the rest.
LOOSE_COVARIANCE = np.eye(3)
# The cost that is compared leaves out the priors, so a sound solve can raise it somewhat.
DIVERGED_COST_RATIO = 4.0


class FactorGraph:
    """Edit the tables freely, marking changed factors with `touch`; the solver follows."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._variables = Table(np.empty(0, VARIABLE_ROW))
        self._factors = Table(np.empty(0, FACTOR_ROW))
        self._priors: dict[int, Prior] = {}
        self._walks: list[RandomWalk] = []
        self._new_priors: dict[int, Prior] = {}
        self._new_walks: list[RandomWalk] = []
        self._needs_batch = True
        self._edges: csr_matrix | None = None
        self._tree: tuple[int, Array, Array] | None = None
        self.failures = 0
        """How often the solver had to start again from a batch."""

    @property
    def variables(self) -> Rows:
        return self._variables.rows

    @property
    def factors(self) -> Rows:
        return self._factors.rows

    @property
    def poses(self) -> Pose:
        """A view of the values of all variables, as poses."""
        return self.variables["value"][:, :3]

    def stamp(self, key: int) -> float:
        return float(self.variables["stamp"][key])

    def keyframes(self, with_retired: bool = False) -> Array:
        """Their keys, which are in the order of time."""
        rows = self.variables
        is_present = (rows["kind"] == KEYFRAME) & (rows["stamp"] < np.inf)
        return np.flatnonzero(is_present & (with_retired | ~rows["is_retired"]))

    def add_variables(self, rows: Rows) -> int:
        self._edges = self._tree = None
        return self._variables.extend(rows)

    def add_factors(self, rows: Rows) -> None:
        self._edges = self._tree = None
        self._factors.extend(rows)

    def set_prior(self, key: int, prior: Prior) -> None:
        self._priors[key] = self._new_priors[key] = prior

    def has_prior(self, key: int) -> bool:
        return key in self._priors

    def hold(self, key: int, prior: Prior) -> None:
        """Fix the map's frame by a prior on one keyframe, in place of the loose one."""
        self.set_prior(key, prior)
        self._needs_batch = True

    def move(self, new_from_old: Pose, chosen: Array) -> None:
        """Move variables rigidly, without their priors. No factor may tie them to the rest."""
        self._priors = {key: prior for key, prior in self._priors.items() if not chosen[key]}
        self.poses[chosen], self._needs_batch = se2.compose(new_from_old, self.poses[chosen]), True

    def add_walk(self, walk: RandomWalk) -> None:
        self._walks.append(walk)
        self._new_walks.append(walk)

    def touch(self, chosen: Array) -> None:
        self._edges = self._tree = None
        self.factors["solved_weight"][chosen] = np.nan

    def switch(self, chosen: Array, is_on: bool) -> None:
        self._edges = self._tree = None
        self.factors["weight"][chosen] = is_on

    def replace_factors(self, rows: Rows) -> None:
        """Begin again with these, and without the priors of what they no longer name."""
        self._factors, self._needs_batch = Table(rows), True
        self._edges = self._tree = None
        walked = [key for walk in self._walks for key in walk[:2]]
        named = {*_named(rows).tolist(), *walked}
        self._priors = {key: prior for key, prior in self._priors.items() if key in named}

    def marginal(self, key: int) -> Array | None:
        """Take in what is new, and refresh one pose. Gives its covariance in the map's axes."""
        if (estimate := self._update(marginal_of=key)) is None:
            return None
        turn = se2.compose_jacobians(self.poses[key], self.poses[key])[1]
        return np.asarray(turn @ estimate.covariance @ turn.T)

    def relative_covariance(self, first: int, second: int) -> Array | None:
        """Of the second pose as seen from the first, along the first's axes."""
        estimate = self._update(relative=(first, second))
        return None if estimate is None else estimate.covariance

    def optimise(self, max_iterations: int) -> bool:
        """Iteratively reweighted least squares. Refreshes all values; False if it failed.

        Gross outliers at full weight can make it diverge. It then starts again, with the weights
        that the residuals at its starting point give.
        """
        start = self.variables["value"].copy()
        for _ in range(2):
            if not self._iterate(max_iterations):
                return False
            if not self._undo_if_costlier(start, DIVERGED_COST_RATIO):
                return True
            self.reweight()
        return False

    def solve_batch(self) -> bool:
        """Levenberg-Marquardt on the whole graph, with the weights as they are."""
        start, self._needs_batch = self.variables["value"].copy(), True
        is_solved = self._update(wants_all=True) is not None
        return is_solved and not self._undo_if_costlier(start, DIVERGED_COST_RATIO)

    def _iterate(self, max_iterations: int) -> bool:
        keys = self.keyframes()
        for _ in range(max_iterations):
            values, before = self.variables["value"].copy(), self.poses[keys]
            if self._update(wants_all=True) is None:
                return False
            x, y, turns = np.abs(se2.between(before, self.poses[keys])).T
            has_points = (self.variables["kind"] == POINT).any()
            is_torn = has_points and (turns * np.hypot(x, y)).max() > MAX_ARC_M
            if is_torn or turns.max() > MAX_TURN:
                self._reseat()
                self._undo_if_costlier(values)
                continue
            is_stale = self._relinearise()
            if turns.max() < LINEAR_TURN and not self.reweight() and not is_stale:
                break
        return not self._needs_batch or self._update(wants_all=True) is not None

    def reweight(self) -> bool:
        """Returns whether any weight changed."""
        rows = self.factors
        weights = factors.robust_weights(rows, self.variables)
        is_changed = np.maximum(weights, rows["weight"]) > REWEIGHT_RATIO * np.minimum(
            weights, rows["weight"]
        )
        is_changed &= rows["weight"] > 0
        rows["weight"][is_changed] = weights[is_changed]
        return bool(is_changed.any())

    def distances_m(self, source: int, limit_m: float = np.inf) -> Array:
        """From one variable to each, along the factors."""
        return np.asarray(dijkstra(self._adjacency(), False, source, limit=limit_m))

    def shortest_path(self, source: int, target: int) -> tuple[Array, float]:
        """The keys from the target back to the source, and the length, which may be infinite."""
        if self._tree is None or self._tree[0] != source:
            distances, previous = dijkstra(self._adjacency(), False, source, True)
            self._tree = source, distances, previous
        _, distances, previous = self._tree
        keys = [target]
        while (key := previous.item(keys[-1])) >= 0:
            keys.append(key)
        return np.array(keys), float(distances[target])

    def step_variances(self, keys: Array) -> tuple[Array, Array]:
        """The keyframes among some keys, and the variances of the step to each by all sources."""
        rows = self.factors
        is_step = (rows["kind"] == MOTION) & np.isin(rows["second"], keys)
        ends, owners = np.unique(rows["second"][is_step], return_inverse=True)
        information = np.zeros((len(ends), 3, 3))
        np.add.at(information, owners, rows["information"][is_step])
        return ends, np.linalg.inv(information).diagonal(axis1=1, axis2=2)

    def drift(self, keys: Array, xy: Array) -> Array:
        """The covariance that the steps to some keyframes add to a pose at `xy`."""
        ends, variances = self.step_variances(keys)
        x, y = (xy - self.poses[ends, :2]).T
        levers, shift = np.array([-y, x, np.ones(len(x))]), variances[:, :2].max(axis=1).sum()
        return np.asarray(levers * variances[:, 2] @ levers.T + np.diag([shift, shift, 0]))

    def _relinearise(self) -> bool:
        """Mark the linear factors whose variables have moved. Returns whether there are any."""
        chosen = np.flatnonzero((self.factors["third"] != NONE) & (self.factors["weight"] > 0))
        rows = self.factors[chosen]
        moves = factors.linearisation_points(rows, self.variables) - rows["linearised_at"]
        moves[:, [2, 5]] = se2.wrap(moves[:, [2, 5]])
        stale = chosen[(np.abs(moves) > RELINEARISE_AFTER).any(axis=1)]
        self.factors["solved_weight"][stale] = np.nan
        return bool(len(stale))

    def _reseat(self) -> None:
        """After a large step: put all else where the keyframes see it, and go on with damping."""
        for kind in (MOUNT, SIGHTING):
            rows = self.factors[(self.factors["kind"] == kind) & (self.factors["weight"] > 0)]
            rows = rows[np.unique(rows["second"], return_index=True)[1]]
            steps = factors.frozen(rows, self.variables)["step"]
            self.poses[rows["second"]] = se2.compose(self.poses[rows["first"]], steps)
        self._needs_batch = True

    def _undo_if_costlier(self, other_values: Array, ratio: float = 1.0) -> bool:
        """Go back to earlier values if the cost has risen by that ratio. Returns whether it did."""
        rows, other = self.factors[self.factors["weight"] > 0], self.variables.copy()
        other["value"] = other_values
        now, earlier = (
            rows["weight"] @ factors.mahalanobis(rows, one) ** 2 for one in (self.variables, other)
        )
        if now < earlier + (ratio - 1) * max(earlier, len(rows)):
            return False
        self.variables["value"], self._needs_batch = other_values, True
        return True

    def _adjacency(self) -> csr_matrix:
        if self._edges is None:
            rows, size = self.factors, len(self.variables)
            on = np.flatnonzero(rows["weight"])
            # Repeated entries would be summed.
            on = on[np.unique(rows["first"][on] * np.int64(size) + rows["second"][on], True)[1]]
            lengths = np.linalg.norm(rows["step"][on, :2], axis=1) + 1e-3
            self._edges = csr_matrix(
                (lengths, (rows["first"][on], rows["second"][on])), (size,) * 2
            )
        return self._edges

    def _update(self, **wanted: Any) -> Estimate | None:
        estimate = self._solver(self._changes(wanted))
        if estimate is None:
            self.failures += 1
            self._needs_batch = True
            estimate = self._solver(self._changes(wanted))
        self._needs_batch = estimate is None
        if estimate is not None:
            self._take(estimate)
        return estimate

    def _changes(self, wanted: dict[str, Any]) -> Update:
        rows, priors, walks = self.factors, self._new_priors, self._new_walks
        if self._needs_batch:
            rows["solved_weight"] = 0
            priors, walks = self._loose_priors() | self._priors, self._walks
        changed = np.flatnonzero(rows["weight"] != rows["solved_weight"])
        rows["solved_weight"] = rows["weight"]
        rows["linearised_at"][changed] = factors.linearisation_points(rows[changed], self.variables)
        self._new_priors, self._new_walks = {}, []
        others = [*priors, *(key for walk in walks for key in walk[:2])]
        keys = np.union1d(_named(rows[changed]), np.array(others, int))
        variables = self.variables[keys]
        return Update(
            rows[changed], changed, variables, keys, priors, walks, self._needs_batch, **wanted
        )

    def _loose_priors(self) -> dict[int, Prior]:
        parts, keys = connected_components(self._adjacency(), False)[1], self.keyframes()
        keys = np.intersect1d(keys, _named(self.factors))
        loose = keys[~np.isin(parts[keys], parts[np.array(list(self._priors), int)])]
        firsts = loose[np.unique(parts[loose], return_index=True)[1]].tolist()
        return {key: Prior(self.poses[key].copy(), LOOSE_COVARIANCE) for key in firsts}

    def _take(self, estimate: Estimate) -> None:
        rows, poses = self.variables, self.poses
        retired = np.flatnonzero(rows["is_retired"])
        parents = rows["parent"][retired]
        offsets = se2.between(poses[parents], poses[retired])
        rows["value"][estimate.keys] = estimate.values
        poses[retired] = se2.compose(poses[parents], offsets)


def _named(rows: Rows) -> Array:
    keys = np.unique([rows[end][rows["weight"] > 0] for end in ("first", "second", "third")])
    return np.asarray(keys[keys != NONE])
