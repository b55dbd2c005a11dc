"""An independent profile likelihood: the m-array's, maximised over the probabilities themselves within [0, 1]."""

import itertools

import numpy as np
from helpers import histories
from scipy.optimize import minimize

import crgof

LIMIT = 3.841459
NEARLY = 1e-10


def simulated(rng, releases, occasions, phi, p, n_states=1, moves=0.3):
    """Histories as an array. `phi` and `p` may differ by animal and by the occasion that ends a step."""
    first = np.repeat(np.arange(occasions - 1), releases)
    events = np.zeros((len(first), occasions), dtype=int)
    state = rng.integers(n_states, size=len(first))
    events[np.arange(len(first)), first] = state + 1
    phi = np.broadcast_to(np.reshape(phi, (-1, 1)) if np.ndim(phi) == 1 else phi, events.shape)
    p = np.broadcast_to(p, events.shape)
    alive = np.ones(len(first), dtype=bool)
    for occasion in range(1, occasions):
        marked = first < occasion
        alive &= ~marked | (rng.random(len(first)) < phi[:, occasion])
        state = np.where(marked & (rng.random(len(first)) < moves), (state + 1) % n_states, state)
        seen = alive & (rng.random(len(first)) < p[:, occasion])
        events[marked, occasion] = ((state + 1) * seen)[marked]
    return events


def frame_of(events):
    return histories(*("".join(map(str, history)) for history in events))


class Judge:
    """A model with one or two states, in which phi and p each vary by "time", by "state" or not at all ("1")."""

    def __init__(self, events, phi, p):
        self.n_states = events.max()
        self.n_steps = events.shape[1] - 1
        self.by = {"phi": phi, "p": p, **({"psi": "state"} if self.n_states > 1 else {})}
        sizes = {"1": 1, "time": self.n_steps, "state": self.n_states}
        self.names = [(name, place) for name, by in self.by.items() for place in range(sizes[by])]
        self.recaptured = np.zeros((self.n_steps, self.n_states, self.n_steps, self.n_states))
        self.never = np.zeros((self.n_steps, self.n_states))
        for history in events:
            captures = np.flatnonzero(history)
            for release, recapture in itertools.pairwise(captures):
                self.recaptured[release, history[release] - 1, recapture - 1, history[recapture] - 1] += 1
            if captures[-1] < self.n_steps:
                self.never[captures[-1], history[captures[-1]] - 1] += 1
        self.best, self.point = self.maximise()

    @property
    def model(self):
        formulas = f"~{self.by['phi']}", f"~{self.by['p']}"
        return crgof.CJS(*formulas) if self.n_states == 1 else crgof.Multistate(*formulas)

    def values(self, points, name):
        own = points[:, [each == name for each, _ in self.names]]
        shaped = own[:, :, None] if self.by[name] == "time" else own[:, None, :]
        return np.broadcast_to(shaped, (len(points), self.n_steps, self.n_states))

    def deviances(self, points):
        phi, p = self.values(points, "phi"), self.values(points, "p")
        stay = np.eye(self.n_states)
        moves = stay[None]
        if self.n_states > 1:
            leave = self.values(points, "psi")[:, 0, :, None]
            moves = stay * (1 - leave) + (1 - stay) * leave
        total = 0
        for release in range(self.n_steps):
            unseen, returned = stay, 0
            for step in range(release, self.n_steps):
                arrived = unseen @ (phi[:, step, :, None] * moves)
                cells = arrived * p[:, step, None, :]
                total = total + (self.recaptured[release, :, step] * np.log(cells + 1e-300)).sum(axis=(1, 2))
                unseen, returned = arrived - cells, returned + cells.sum(axis=2)
            total = total + (self.never[release] * np.log(1 - returned + 1e-15)).sum(axis=1)
        return -2 * total

    def with_gradient(self, point):
        stepped = self.deviances(point + 1e-30j * np.eye(len(point)))
        return stepped[0].real, stepped.imag / 1e-30

    def maximise(self, place=None, value=None, start=None):
        """The least deviance and where it is, with one parameter held if `place` is given."""
        bounds = np.tile([NEARLY, 1 - NEARLY], (len(self.names), 1))
        if place is not None:
            bounds[place] = np.clip(value, NEARLY, 1 - NEARLY)
        rng = np.random.default_rng(0)
        starts = [*rng.uniform(0.1, 0.9, (3, len(bounds))), *([] if start is None else [start])]
        options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
        runs = [
            minimize(self.with_gradient, start.clip(*bounds.T), jac=True, bounds=bounds, options=options)
            for start in starts
        ]
        best = min(runs, key=lambda run: run.fun)
        return best.fun, best.x

    def rise(self, place, value):
        return self.maximise(place, value, self.point)[0] - self.best

    def place_of(self, estimate):
        """That of a row of `Fit.estimates`; None for staying in a state, which is the complement of leaving it."""
        name = estimate["parameter"]
        if name == "psi" and estimate["state"] == estimate["to"]:
            return None
        by = self.by[name]
        level = 0 if by == "1" else estimate[by] - 1 - (by == "time" and name == "p")
        return self.names.index((name, level))

    def objections(self, estimate):
        """Whatever the profile holds against a row of `Fit.estimates`."""
        place = self.place_of(estimate)
        if place is None:
            return
        best = self.point[place]

        def as_good(shift, tolerance):
            return any(
                0 <= value <= 1 and self.rise(place, value) < tolerance for value in (best - shift, best + shift)
            )

        if estimate["status"] == "not identifiable":
            if not as_good(0.004, 5e-4):
                yield "it is identifiable"
            return
        if as_good(0.08, 1e-5):
            yield "other values fit as well"
        value, lower, upper = estimate["estimate"], estimate["lower"], estimate["upper"]
        if self.rise(place, value) > 1e-3:
            yield f"the best value is {best}"
        if estimate["status"] == "boundary" and 0.01 < value < 0.99:
            yield "it is on no boundary"
        if estimate["status"] == "ok" and not 1e-4 < value < 1 - 1e-4:
            yield "it is on a boundary"
        for limit, outwards in ((lower, -1), (upper, 1)):
            if estimate["interval_method"] == "profile":
                rise = self.rise(place, limit)
                if rise > LIMIT + 0.05 or (rise < LIMIT - 0.05 and 1e-6 < limit < 1 - 1e-6):
                    yield f"the deviance rises by {rise} at the limit {limit}"
            else:
                # The profile may reach beyond a Wald interval by 15% of its own length, which is the longer.
                beyond = limit + outwards * 0.2 * (upper - lower)
                if 0 <= beyond <= 1 and self.rise(place, beyond) < LIMIT:
                    yield f"the profile reaches beyond {beyond}"


def sparse_study(seed):
    """A study too small for its model, as a judge and as a frame."""
    rng = np.random.default_rng(seed)
    n_states = 1 + (seed % 3 == 0)
    occasions = int(rng.integers(4, 7))
    p = rng.uniform(0.15, 0.95, occasions if rng.random() < 0.5 else 1) * np.ones(occasions)
    if rng.random() < 0.15:
        p[rng.integers(1, occasions)] = 0
    releases = int(rng.choice([4, 8, 15, 40])) * n_states
    events = simulated(rng, releases, occasions, rng.uniform(0.4, 0.98), p, n_states, rng.uniform(0.02, 0.5))
    choices = ["time", "time", "1"] if n_states == 1 else ["state", "state", "time"]
    return Judge(events, *rng.choice(choices, 2).tolist()), frame_of(events)
