"""The file of a saved fit: a zip of JSON, Parquet and plain arrays. Nothing in it is ever run."""

import dataclasses
import io
import json
import os
import zipfile
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._design.formulas import has_caret_in_call
from crgof._design.model_frame import columns_used
from crgof._errors import CrgofError, ReadError, WriteError, warn
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import HistoryMatrix
from crgof._io.writing import replace_file
from crgof._models.catalogue import MODELS
from crgof._models.conventions import OF_FORMAT_1, Conventions
from crgof._optimize.convergence import Maximum
from crgof._optimize.information import Information
from crgof._version import __version__

FORMAT = "crgof fit"
# Version 2 adds the conventions.
FORMAT_VERSION = 2
# A small zip can unpack to more than any memory.
_MOST_BYTES = 16 * 2**30


class StoredFit(NamedTuple):
    """All that a `Fit` is made of."""

    solution: Solution
    frame: pl.DataFrame
    c_hat: float
    seed: int


def _manifest(fit: StoredFit) -> dict[str, Any]:
    solution = fit.solution
    model = solution.problem.model
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "crgof": __version__,
        "model": type(model).__name__,
        "arguments": {each.name: getattr(model, each.name) for each in dataclasses.fields(model)},
        "conventions": dataclasses.asdict(solution.problem.model_frame.conventions),
        "coefficients": solution.problem.design.names,
        "deviance": solution.deviance,
        "converged": solution.maximum.converged,
        "starts": solution.starts,
        "starts_at_optimum": solution.starts_at_optimum,
        "c_hat": fit.c_hat,
        "seed": fit.seed,
    }


def _arrays(solution: Solution) -> dict[str, Floats]:
    """The arrays are stored by named coefficient, which outlasts any change to the optimiser's coordinates."""
    scaling = solution.problem.design.preconditioner.scaling
    maximum = solution.maximum
    return {
        "estimate": scaling @ maximum.point,
        "covariance": scaling @ maximum.information.covariance @ scaling.T,
        "flat": scaling @ maximum.information.flat,
        "generic": scaling @ maximum.generic,
        "redundant": scaling @ maximum.null_space,
    }


def save(path: str | os.PathLike[str], fit: StoredFit) -> None:
    """Write the file, or leave an existing one whole."""
    model_type = type(fit.solution.problem.model)
    if MODELS.get(model_type.__name__) is not model_type:
        raise WriteError(f"{os.fspath(path)}: only crgof's own models can be saved, not {model_type.__name__}.")
    histories = io.BytesIO()
    try:
        fit.frame.write_parquet(histories)
    except pl.exceptions.PolarsError as error:
        raise WriteError(f"{os.fspath(path)}: a column cannot be stored ({error}). Drop it before fitting.") from error

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("fit.json", json.dumps(_manifest(fit), indent=1))
        archive.writestr("histories.parquet", histories.getvalue())
        for name, array in _arrays(fit.solution).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    replace_file(path, content.getvalue())


def _read_manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise ValueError("it unpacks to over 16 GiB")
    manifest: dict[str, Any] = json.loads(archive.read("fit.json"))
    if manifest["format"] != FORMAT:
        raise ValueError("it is of another kind")
    if manifest["version"] > FORMAT_VERSION:
        raise ReadError(f"crgof {manifest['crgof']} saved this fit in a newer format. Upgrade crgof to load it.")
    return manifest


def _read_maximum(archive: zipfile.ZipFile, manifest: dict[str, Any], problem: Problem) -> Maximum:
    stored_place = {tuple(name): place for place, name in enumerate(manifest["coefficients"])}
    if set(stored_place) != set(problem.design.names):
        raise ValueError("its coefficients do not match its model and data")
    order = [stored_place[name] for name in problem.design.names]
    to_coordinates = problem.design.preconditioner.from_beta(np.eye(len(order))).T

    def converted(name: str) -> Floats:
        """An array with its first axis in the optimiser's coordinates."""
        stored = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        return to_coordinates @ stored[order]

    return Maximum(
        point=converted("estimate"),
        value=manifest["deviance"] / 2 + problem.structure.offset,
        converged=bool(manifest["converged"]),
        information=Information(converted("covariance")[:, order] @ to_coordinates.T, converted("flat")),
        generic=converted("generic"),
        null_space=np.linalg.qr(converted("redundant"))[0],
        hessian=None,
    )


def _read(archive: zipfile.ZipFile) -> StoredFit:
    manifest = _read_manifest(archive)
    model = MODELS[manifest["model"]](**manifest["arguments"])
    frame = pl.read_parquet(archive.read("histories.parquet"))
    names = columns_used(model, frame.schema)
    conventions = OF_FORMAT_1 if manifest["version"] == 1 else Conventions(**manifest["conventions"])
    problem = Problem(model, EncodedHistories.of(HistoryMatrix(frame, names), names), conventions)
    maximum = _read_maximum(archive, manifest, problem)
    solution = Solution(problem, maximum, int(manifest["starts"]), int(manifest["starts_at_optimum"]))
    return StoredFit(solution, frame, float(manifest["c_hat"]), int(manifest["seed"]))


def _warn_of_old_caret(path: str | os.PathLike[str], problem: Problem) -> None:
    formulas = problem.model._formulas().values()
    if not problem.model_frame.conventions.caret_is_power and any(map(has_caret_in_call, formulas)):
        warn(
            f"{os.fspath(path)}: when {problem.model} was fitted, ^ in a call was an exclusive or, and it keeps that "
            "meaning here. Fit the model again for a power."
        )


def load(path: str | os.PathLike[str]) -> StoredFit:
    """Read the file, of this or any earlier version."""
    try:
        with zipfile.ZipFile(os.path.expanduser(path)) as archive:
            stored = _read(archive)
    except OSError as error:
        raise ReadError(f"{os.fspath(path)}: the file cannot be opened ({error.strerror or error}).") from error
    except CrgofError as error:
        raise ReadError(f"{os.fspath(path)}: {error}") from error
    except Exception as error:
        # A damaged archive fails in zip, JSON, Parquet or NumPy, each with errors of its own.
        raise ReadError(
            f"{os.fspath(path)}: this is not a whole saved fit ({error}). Save it again with Fit.save."
        ) from error
    _warn_of_old_caret(path, stored.solution.problem)
    return stored
