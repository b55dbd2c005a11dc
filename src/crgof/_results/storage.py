"""The file of a saved fit: a zip of JSON, Parquet and plain arrays. Nothing in it is ever run."""

import dataclasses
import io
import json
import os
import zipfile
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import CrgofError, ReadError, WriteError
from crgof._histories.matrix import HistoryMatrix
from crgof._hmm.summit import Summit
from crgof._hmm.surface import Curvature
from crgof._io.writing import replace_file
from crgof._models.animals import Animals
from crgof._models.catalogue import MODELS
from crgof._models.encoding import columns_used
from crgof._models.solution import Problem, Solution
from crgof._version import __version__

FORMAT, FORMAT_VERSION = "crgof fit", 1
_MOST_BYTES = 16 * 2**30


def save(path: str | os.PathLike[str], solution: Solution, frame: pl.DataFrame, extras: dict[str, Any]) -> None:
    """Arrays are stored by named coefficient, which outlasts any change to the engine's own coordinates."""
    model, summit, design = solution.problem.model, solution.summit, solution.problem.design
    if MODELS.get(type(model).__name__) is not type(model):
        raise WriteError(f"{os.fspath(path)}: only crgof's own models can be saved, not {type(model).__name__}.")
    scaling, curvature = design.coordinates.scaling, summit.curvature
    manifest = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "crgof": __version__,
        "model": type(model).__name__,
        "arguments": {each.name: getattr(model, each.name) for each in dataclasses.fields(model)},
        "coefficients": design.names,
        "deviance": solution.deviance,
        "converged": summit.converged,
        "starts": solution.starts,
        "starts_at_optimum": solution.starts_at_optimum,
        **extras,
    }
    arrays = {
        "estimate": scaling @ summit.point,
        "covariance": scaling @ curvature.covariance @ scaling.T,
        "flat": scaling @ curvature.flat,
        "generic": scaling @ summit.generic,
        "redundant": scaling @ summit.redundant,
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("fit.json", json.dumps(manifest, indent=1))
        histories = io.BytesIO()
        try:
            frame.write_parquet(histories)
        except pl.exceptions.PolarsError as error:
            raise WriteError(
                f"{os.fspath(path)}: a column cannot be stored ({error}). Drop it before fitting."
            ) from error
        archive.writestr("histories.parquet", histories.getvalue())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    replace_file(path, content.getvalue())


def _load(archive: zipfile.ZipFile) -> tuple[Solution, pl.DataFrame, dict[str, Any]]:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise ValueError("it unpacks to over 16 GiB")
    manifest = json.loads(archive.read("fit.json"))
    if manifest["format"] != FORMAT:
        raise ValueError("it is of another kind")
    if manifest["version"] > FORMAT_VERSION:
        raise ReadError(f"crgof {manifest['crgof']} saved this fit in a newer format. Upgrade crgof to load it.")
    model = MODELS[manifest["model"]](**manifest["arguments"])
    frame = pl.read_parquet(archive.read("histories.parquet"))
    names = columns_used(model, frame.schema)
    problem = Problem(model, Animals.of(HistoryMatrix(frame, names), names))
    stored = {tuple(name): place for place, name in enumerate(manifest["coefficients"])}
    if set(stored) != set(problem.design.names):
        raise ValueError("its coefficients do not match its model and data")
    order = [stored[name] for name in problem.design.names]
    convert = problem.point_of(np.eye(len(order))).T

    def array(name: str) -> Any:
        return convert @ np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)[order]

    curvature = Curvature(array("covariance")[:, order] @ convert.T, array("flat"))
    value = manifest["deviance"] / 2 + problem.encoding.layout.offset
    summit = Summit(
        array("estimate"),
        value,
        bool(manifest["converged"]),
        curvature,
        array("generic"),
        np.linalg.qr(array("redundant"))[0],
    )
    extras = {"c_hat": float(manifest["c_hat"]), "seed": int(manifest["seed"])}
    return Solution(problem, summit, int(manifest["starts"]), int(manifest["starts_at_optimum"])), frame, extras


def load(path: str | os.PathLike[str]) -> tuple[Solution, pl.DataFrame, dict[str, Any]]:
    try:
        with zipfile.ZipFile(os.path.expanduser(path)) as archive:
            return _load(archive)
    except OSError as error:
        raise ReadError(f"{os.fspath(path)}: the file cannot be opened ({error.strerror or error}).") from error
    except CrgofError as error:
        raise ReadError(f"{os.fspath(path)}: {error}") from error
    except Exception as error:
        # A damaged archive fails in zip, JSON, Parquet or NumPy, each with errors of its own.
        raise ReadError(
            f"{os.fspath(path)}: this is not a whole saved fit ({error}). Save it again with Fit.save."
        ) from error
