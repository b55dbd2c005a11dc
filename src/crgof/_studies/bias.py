"""How wrong a model's estimates are, by simulation, and whether the tests would have warned of it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
import polars as pl

from crgof._design.design import Design
from crgof._design.model_frame import columns_used
from crgof._errors import ModelError, OptionError, check_share, is_number, warn
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._estimation.solving import solve
from crgof._histories.columns import names_in
from crgof._inference.prediction_points import At, points_in
from crgof._inference.real_parameters import RealParameters, check_levels
from crgof._inference.reported import check_names_exist, estimate_frame
from crgof._models.base import Model, check_model
from crgof._models.cjs import CJS
from crgof._results.fit import Fit, solution_of, variables_known_to
from crgof._studies import batches
from crgof._studies.batches import Batch, Sources
from crgof._studies.power import Test, checked_tests, p_values, rejections
from crgof._studies.scenario import Scenario, model_frame_of

# Fletcher et al. (2012): a bias matters if it is half a standard error, and goes undetected if the power is under this.
_LOW_POWER, _LARGE_BIAS = 0.5, 0.5
_NUMBERS = ("estimate", "se", "lower", "upper", "status")


def _estimates(solution: Solution, at: pl.DataFrame, parameter: str) -> pl.DataFrame:
    """A parameter's variables and `_NUMBERS`. A data set may lack a level in `at` by chance, which is no error."""
    reals = RealParameters.of(solution.problem.design, solution.problem.pooled.freq, at, parameter)
    if not reals.parts:
        return pl.DataFrame(schema={"parameter": pl.String, **dict.fromkeys(_NUMBERS, pl.Null)})
    return estimate_frame(solution, reals, 1.0, 0.95).select(*reals.frame.columns, *_NUMBERS)


def _variables(source: Scenario | Fit) -> list[str]:
    """The covariates that the source's animals have."""
    if isinstance(source, Fit):
        return variables_known_to(source)
    return list(model_frame_of(source, np.random.default_rng(0), 1).histories.variables)


def _true_values(source: Scenario | Fit, parameter: str, at: pl.DataFrame) -> pl.DataFrame:
    if isinstance(source, Fit):
        if any(name == parameter for name, _ in solution_of(source).problem.design.groups):
            raise OptionError(
                f"The random effects on {parameter} are drawn anew for each data set. Give the value to compare with "
                "as truth=."
            )
        truth = _estimates(solution_of(source), at, parameter).rename({"estimate": "truth"}).drop(_NUMBERS[1:])
        check_levels(truth, at)
        return truth
    model_frame = model_frame_of(source, np.random.default_rng(0), 1)
    reals = RealParameters.of(Design(model_frame), model_frame.histories.freq, at, parameter)
    reals.check_covers(at)
    truth = reals.frame.with_columns(truth=reals.evaluate(np.zeros(0)).values)
    if truth["truth"].n_unique() == 1:
        return truth.select("parameter", "truth").head(1)
    drawn = (
        source.covariates(np.random.default_rng(0), *model_frame.histories.events.shape) if source.covariates else {}
    )
    if set(drawn) & set(truth.columns) - set(at.columns):
        raise OptionError(
            f"In {source.name} the true {parameter} is drawn anew for each data set. Give the value to compare with "
            "as truth=."
        )
    return truth


def _model_for(source: Scenario | Fit, given: Model | None) -> Model:
    return CJS(p="~time", intervals=source.model.intervals) if given is None else given


def _work(
    given: Model | None, parameters: list[str], at: pl.DataFrame, known: list[str], tests: Sequence[Test], batch: Batch
) -> tuple[list[list[pl.DataFrame]], pl.DataFrame | None]:
    """Fit a batch's data sets, and test them. `known` are the variables of the sources."""
    model = _model_for(batch.source, given)
    animals = batch.draw()
    frames = []
    failure = None
    device = solution_of(batch.source).device if isinstance(batch.source, Fit) else None
    size = len(animals.freq) // batch.copies
    used = columns_used(model, pl.Schema(dict.fromkeys(animals.variables, pl.Null)))
    for copy in range(batch.copies):
        try:
            own = animals.with_only(used).subset(np.arange(copy * size, (copy + 1) * size))
            solution = solve(Problem(model, own), device=device)
        except ModelError as error:
            failure = error
            continue
        check_names_exist(at, [*solution.problem.model_frame.variables(), *known])
        if solution.maximum.converged:
            frames.append([_estimates(solution, at, name) for name in parameters])
    if failure and not frames:
        raise failure
    return frames, p_values(animals, batch.copies, tests) if tests else None


def _check_same_points(first: pl.DataFrame, last: pl.DataFrame) -> None:
    for values in first.drop(_NUMBERS):
        if values.dtype.is_float() and set(values) != set(last[values.name]):
            raise OptionError(
                f"The values of {values.name!r} differ between the data sets. Choose where to estimate with at=."
            )


def _summary(estimates: pl.DataFrame, truth: pl.DataFrame, replicates: int) -> pl.DataFrame:
    both = estimates.join(truth, on=[name for name in truth.columns if name in estimates.columns])
    keys, value, error = (
        [name for name in both.columns if name not in _NUMBERS],
        pl.col("estimate"),
        pl.col("sd") / pl.col("fitted").sqrt(),
    )
    rows = both.group_by(keys).agg(
        mean=value.mean(),
        sd=value.std(),
        se=pl.col("se").mean(),
        coverage=pl.col("truth").is_between("lower", "upper").sum() / value.count(),
        fitted=value.count(),
    )
    bias = pl.col("mean") - pl.col("truth")
    return rows.sort(keys).select(
        *keys,
        "mean",
        bias=bias,
        lower=bias - batches.Z_95 * error,
        upper=bias + batches.Z_95 * error,
        sd="sd",
        se="se",
        bias_per_se=bias.abs() / pl.col("se"),
        coverage="coverage",
        applicable=pl.col("fitted") / replicates,
        replicates=pl.lit(replicates, pl.Int64),
    )


def bias(
    sources: Sources,
    model: Model | None = None,
    *,
    parameter: str | Sequence[str] = "phi",
    at: At = None,
    truth: float | None = None,
    tests: Sequence[Test] = ("2.CT", "3.SR"),
    replicates: int = 250,
    alpha: float = 0.05,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """Fit a model to simulated data sets, and compare its estimates with the truth.

    Args:
        sources: A scenario, its name or a fit; or a list or dict of them.
        model: The model to fit; by default `CJS(p="~time")`, with the source's intervals.
        parameter: The parameter to judge, or several.
        at: Covariate values at which to estimate, as in `Fit.estimates`.
        truth: The true value; by default the source's own.
        tests: The tests that might have warned of the bias, as in `power`.
        replicates: How many data sets to simulate from each source.
        alpha: The level at which a test rejects.
        seed: With the source's name, it decides the data.
        executor: Where to run the replicates, as in `power`.
        progress: Show a progress bar, as in `crgof.fit`.

    Returns:
        A row for each `scenario` and value of the `parameter`: its `truth`; the estimates' `mean`; the `bias`, with
        its 95% Monte Carlo interval `lower` to `upper`; the estimates' `sd` and their mean `se`; `bias_per_se`; the
        `coverage` of their 95% intervals; the share of data sets that gave an estimate, `applicable`; `replicates`;
        and the `power` of the most powerful test. A bias is `undetected` by Fletcher's rule: power under 0.5, and
        half a standard error or more.

    Examples:
        >>> import crgof
        >>> crgof.bias("TR", crgof.CJS(), truth=0.9, replicates=3)["bias"].item() < 0
        True

    References:
        Fletcher et al. (2012). *Methods in Ecology and Evolution* 3, 206–216.
    """
    if model is not None:
        check_model(model)
    check_share("alpha", alpha)
    points, origins, parameters = points_in(at), batches.named(sources), names_in(parameter)
    if not parameters or (truth is not None and len(parameters) > 1):
        raise OptionError("Name at least one parameter, and only one with truth=.")
    if not (truth is None or is_number(truth)):
        raise OptionError(f"truth must be a number, not {truth!r}.")
    given = None if truth is None else pl.DataFrame({"parameter": parameters, "truth": [float(truth)]})
    truths = {
        name: [_true_values(source, each, points) if given is None else given for each in parameters]
        for name, source in origins.items()
    }
    chosen = checked_tests([tests] if isinstance(tests, str) else tests) if tests else []
    if model is not None and model.intervals is None and any(each.model.intervals for each in origins.values()):
        warn(f"The data are simulated with intervals= that {model} does not have, which is a bias of its own.")
    known = [name for source in origins.values() for name in _variables(source)]
    work = partial(_work, model, parameters, points, known, chosen)
    frames = []
    for name, results in batches.run(work, origins, replicates, seed, executor, progress, largest=50).items():
        if not (fitted := [each for own, _ in results for each in own]):
            raise ModelError(
                f"{_model_for(origins[name], model)} converged on no data set of {name}. Use a simpler model or more "
                "animals."
            )
        tested = [each for _, each in results if each is not None]
        strongest = rejections(tested, replicates, alpha)["power"].max() if tested else None
        for estimates, true in zip(zip(*fitted, strict=True), truths[name], strict=True):
            _check_same_points(estimates[0], estimates[-1])
            every_estimate = pl.concat(estimates, how="diagonal_relaxed")
            check_levels(every_estimate.drop(_NUMBERS), points)
            summary = _summary(every_estimate, true, replicates)
            frames.append(summary.select(pl.lit(name).alias("scenario"), pl.all(), power=pl.lit(strongest, pl.Float64)))
    # A test that can never be applied detects nothing.
    hidden = (pl.col("power").fill_null(0) < _LOW_POWER) & (pl.col("bias_per_se") >= _LARGE_BIAS)
    result = pl.concat(frames, how="diagonal_relaxed").with_columns(undetected=pl.when(bool(chosen)).then(hidden))
    last = [*frames[0].columns[frames[0].columns.index("truth") :], "undetected"]
    return result.select(pl.exclude(last), *last)
