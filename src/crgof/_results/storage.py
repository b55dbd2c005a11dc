"""The file of a saved fit or comparison: a zip of JSON, Parquet and plain arrays. Nothing in it is ever run."""

import dataclasses
import io
import json
import os
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._design.formulas import has_operators_of_r
from crgof._design.model_frame import columns_used
from crgof._design.table_design import TableDesign
from crgof._errors import CrgofError, ReadError, WriteError, warn
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Marginal, Solution
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import HistoryMatrix
from crgof._io.writing import replace_file
from crgof._models.catalogue import MODELS
from crgof._models.conventions import OF_FORMAT_1, Conventions
from crgof._optimize.convergence import Maximum
from crgof._optimize.information import Information
from crgof._version import __version__

FORMAT = "crgof fit"
# Version 2 adds the conventions, and random effects.
FORMAT_VERSION = 2
COMPARISON_FORMAT = "crgof comparison"
COMPARISON_VERSION = 1
_COMPARISON_MANIFEST = "comparison.json"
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
    marginal = solution.marginal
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
        "marginal": marginal and {"sds": marginal.sds.tolist(), "penalised": solution.maximum.value},
        "n_params": solution.given_n_params,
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


def _parquet(path: str | os.PathLike[str], frame: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    try:
        frame.write_parquet(content)
    except pl.exceptions.PolarsError as error:
        raise WriteError(f"{os.fspath(path)}: a column cannot be stored ({error}). Drop it before fitting.") from error
    return content.getvalue()


def _write_fit(path: str | os.PathLike[str], archive: zipfile.ZipFile, folder: str, fit: StoredFit) -> None:
    """All but its histories."""
    model_type = type(fit.solution.problem.model)
    if MODELS.get(model_type.__name__) is not model_type:
        raise WriteError(f"{os.fspath(path)}: only crgof's own models can be saved, not {model_type.__name__}.")
    archive.writestr(f"{folder}fit.json", json.dumps(_manifest(fit), indent=1))
    for name, array in _arrays(fit.solution).items():
        with archive.open(f"{folder}{name}.npy", "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)


def save(path: str | os.PathLike[str], fit: StoredFit) -> None:
    """Write the file, or leave an existing one whole."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        _write_fit(path, archive, "", fit)
        archive.writestr("histories.parquet", _parquet(path, fit.frame))
    replace_file(path, content.getvalue())


def save_comparison(path: str | os.PathLike[str], fits: Sequence[StoredFit]) -> None:
    """The same for several fits: a folder for each, and each distinct frame once."""
    content = io.BytesIO()
    frames: list[pl.DataFrame] = []
    listed = []
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, fit in enumerate(fits, 1):
            same = [each.schema == fit.frame.schema and each.equals(fit.frame) for each in frames]
            histories = f"histories-{[*same, True].index(True) + 1}.parquet"
            if not any(same):
                frames.append(fit.frame)
                archive.writestr(histories, _parquet(path, fit.frame))
            _write_fit(path, archive, f"fit-{number}/", fit)
            listed.append({"folder": f"fit-{number}/", "histories": histories})
        manifest = {"format": COMPARISON_FORMAT, "version": COMPARISON_VERSION, "crgof": __version__, "fits": listed}
        archive.writestr(_COMPARISON_MANIFEST, json.dumps(manifest, indent=1))
    replace_file(path, content.getvalue())


def _read_manifest(archive: zipfile.ZipFile, name: str, kind: str, newest: int) -> dict[str, Any]:
    manifest: dict[str, Any] = json.loads(archive.read(name))
    if manifest["format"] != kind:
        raise ValueError("it is of another kind")
    if manifest["version"] > newest:
        raise ReadError(f"crgof {manifest['crgof']} saved this fit in a newer format. Upgrade crgof to load it.")
    return manifest


def _read_maximum(archive: zipfile.ZipFile, folder: str, manifest: dict[str, Any], problem: Problem) -> Maximum:
    stored_place = {tuple(name): place for place, name in enumerate(manifest["coefficients"])}
    if set(stored_place) != set(problem.design.names):
        raise ValueError("its coefficients do not match its model and data")
    order = [stored_place[name] for name in problem.design.names]
    to_coordinates = problem.design.preconditioner.from_beta(np.eye(len(order))).T

    def converted(name: str) -> Floats:
        """An array with its first axis in the optimiser's coordinates."""
        stored = np.load(io.BytesIO(archive.read(f"{folder}{name}.npy")), allow_pickle=False)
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


def _read_fit(archive: zipfile.ZipFile, folder: str, frame: pl.DataFrame) -> StoredFit:
    manifest = _read_manifest(archive, f"{folder}fit.json", FORMAT, FORMAT_VERSION)
    model = MODELS[manifest["model"]](**manifest["arguments"])
    names = columns_used(model, frame.schema)
    conventions = (
        OF_FORMAT_1
        if manifest["version"] == 1
        else Conventions(**{"looks_past_unread_rows": False} | manifest["conventions"])
    )
    problem = Problem(model, EncodedHistories.of(HistoryMatrix(frame, names), names), conventions)
    maximum = _read_maximum(archive, folder, manifest, problem)
    marginal = None
    if problem.design.groups:
        marginal = Marginal(np.array(manifest["marginal"]["sds"], dtype=float), maximum.value)
        maximum = dataclasses.replace(maximum, value=float(manifest["marginal"]["penalised"]))
    solution = Solution(
        problem,
        maximum,
        int(manifest["starts"]),
        int(manifest["starts_at_optimum"]),
        marginal=marginal,
        given_n_params=manifest.get("n_params"),
    )
    return StoredFit(solution, frame, float(manifest["c_hat"]), int(manifest["seed"]))


def _read(archive: zipfile.ZipFile) -> StoredFit | list[StoredFit]:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise ValueError("it unpacks to over 16 GiB")
    if _COMPARISON_MANIFEST not in archive.namelist():
        # A newer format is reported as such, whatever has become of its histories.
        _read_manifest(archive, "fit.json", FORMAT, FORMAT_VERSION)
        return _read_fit(archive, "", pl.read_parquet(archive.read("histories.parquet")))
    listed = _read_manifest(archive, _COMPARISON_MANIFEST, COMPARISON_FORMAT, COMPARISON_VERSION)["fits"]
    frames = {name: pl.read_parquet(archive.read(name)) for name in {each["histories"] for each in listed}}
    return [_read_fit(archive, each["folder"], frames[each["histories"]]) for each in listed]


def _warn_of_old_caret(path: str | os.PathLike[str], problem: Problem) -> None:
    formulas = problem.model._every_formula().values()
    if not problem.model_frame.conventions.caret_is_power and any(map(has_operators_of_r, formulas)):
        warn(
            f"{os.fspath(path)}: when {problem.model} was fitted, ^ in a call was an exclusive or, & and | bound "
            "before comparisons, and a %in% b was b / a. They keep that meaning here. Fit the model again for R's."
        )


def _warn_of_old_reference(path: str | os.PathLike[str], problem: Problem) -> None:
    conventions = problem.model_frame.conventions
    tables = [table for table in problem.design.tables if (table.link.stand_ins(table.fixed) >= 0).any()]
    if conventions.keeps_fixed_reference or not tables:
        return
    model_frame = dataclasses.replace(
        problem.model_frame, conventions=dataclasses.replace(conventions, keeps_fixed_reference=True)
    )
    for table in tables:
        old, new = table.matrix.toarray(), TableDesign(table.data, model_frame).matrix.toarray()
        if old.shape[0] != new.shape[0] or len(set(map(np.linalg.matrix_rank, (old, new, np.hstack([old, new]))))) > 1:
            warn(
                f"{os.fspath(path)}: when {problem.model} was fitted, fixing the reference of {table.link.name} made "
                "the last free cell the reference. It keeps that meaning here. Fit the model again for the formula's."
            )


def _warn_of_old_process(path: str | os.PathLike[str], problem: Problem) -> None:
    measured = set(problem.structure.basis.measurements)
    if any(measured & set(data.variables) for data in problem.model_frame.design_data):
        warn(
            f"{os.fspath(path)}: when {problem.model} was fitted, its process read the column even where the animal "
            "was missed. It keeps that meaning here. Fit the model again for the hidden value."
        )


def load(path: str | os.PathLike[str]) -> StoredFit | list[StoredFit]:
    """Read a fit or a comparison, of this or any earlier version."""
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
    for each in stored if isinstance(stored, list) else [stored]:
        _warn_of_old_caret(path, each.solution.problem)
        _warn_of_old_reference(path, each.solution.problem)
        _warn_of_old_process(path, each.solution.problem)
    return stored
