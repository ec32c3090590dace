"""Saves and loads fits, in the format that docs/saved-fits.md specifies."""

import os
import zipfile
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ..arrays import Array
from ..data.design import Design
from ..data.formula import first_line
from ..data.safe_formula import check_formula
from ..errors import DataError
from ..estimation.predictors import Predictors
from ..estimation.record import Basis, Estimate, Posterior
from ..fitting.fit import Fit
from ..inference.waic import Waic
from ..models.catalogue import DATA, DESIGN, ESTIMATE, KINDS, POSTERIOR, WAIC, Kind
from .archive import Archive, replacing, write_archive
from .checks import check_shared, require
from .values import Decoder, Encoder

FORMAT = "hazardcore-fit"
VERSION = 1

_package = import_module("..", __package__)


class _Refusal(DataError):
    """About a file that is whole, but that must not or cannot be used."""


def _record(holder: Any, fields: dict[str, str]) -> dict[str, Any]:
    return {name: getattr(holder, attribute) for name, attribute in fields.items()}


def _attributes(record: dict[str, Any], fields: dict[str, str]) -> dict[str, Any]:
    return {attribute: record[name] for name, attribute in fields.items()}


def _kind_of(model: Any) -> str:
    for name, kind in KINDS.items():
        if type(model).__name__ == kind.model and type(model) is getattr(_package, kind.model):
            return name
    raise DataError(f"Its model, {type(model).__name__}, is not one of hazardcore's own.")


def _manifest(fit: Fit, encode: Encoder) -> dict[str, Any]:
    kind, posterior, basis = _kind_of(fit.model), fit._posterior, fit._basis
    manifest = encode(
        {
            "format": FORMAT,
            "version": VERSION,
            "written_by": _package.__version__,
            "model": {"kind": kind, **{name: getattr(fit.model, name) for name in KINDS[kind].arguments}},
            "predictors": [{"stage": s, **_record(design, DESIGN)} for s, design in fit._predictors.designs.items()],
            "estimate": _record(fit._estimate, ESTIMATE),
            "posterior": posterior and {**_record(posterior, POSTERIOR), "waic": _record(posterior.waic, WAIC)},
            "data": {**_record(basis, DATA), "fingerprint": f"{basis.fingerprint:x}"},
            "not_estimable": [{"stage": stage, "cause": cause} for stage, cause in fit.not_estimable.items()],
            "warnings": list(fit.warnings),
            "notes": list(fit._notes),
            "details": fit._details,
        }
    )
    manifest["data"]["excluded"] = encode.table(basis.excluded, any_cells=True)
    return manifest


def _check_formulas(saved: dict[str, Any], kind: Kind) -> None:
    """This comes before the model is built, which parses them."""
    formulas = [predictor["formula"] for predictor in saved["predictors"]]
    for name in kind.formulas:
        given = saved["model"][name]
        formulas += given if isinstance(given, list | tuple) else [] if isinstance(given, float) else [given]
    for formula in dict.fromkeys(formulas):
        try:
            check_formula(formula)
        except DataError as error:
            raise _Refusal(error) from None


def _posterior(saved: dict[str, Any] | None) -> Posterior | None:
    if saved is None:
        return None
    return Posterior(**_attributes(saved, POSTERIOR), waic=Waic(**_attributes(saved["waic"], WAIC)))


def _rebuilt(manifest: dict[str, Any], array: Callable[[int], Array]) -> Fit:
    if (kind := KINDS.get(manifest["model"]["kind"])) is None:
        raise _Refusal(f"It holds a model of the unknown kind {manifest['model']['kind']!r}. Upgrade hazardcore.")
    saved = Decoder(array)(manifest)
    _check_formulas(saved, kind)
    model = getattr(_package, kind.model)(**{name: saved["model"][name] for name in kind.arguments})
    designs = {predictor["stage"]: Design(**_attributes(predictor, DESIGN)) for predictor in saved["predictors"]}
    data = saved["data"]
    require(isinstance(saved["warnings"], list) and isinstance(saved["notes"], list), "a message")
    fit = model._fit_class(
        model=model,
        not_estimable={lost["stage"]: lost["cause"] for lost in saved["not_estimable"]},
        warnings=tuple(saved["warnings"]),
        _notes=tuple(saved["notes"]),
        _predictors=Predictors(designs),
        _estimate=Estimate(**_attributes(saved["estimate"], ESTIMATE)),
        _posterior=_posterior(saved["posterior"]),
        _basis=Basis(**_attributes(data, DATA), fingerprint=int(data["fingerprint"], 16), excluded=data["excluded"]),
        _details=saved["details"],
    )
    kind.check(fit, check_shared(fit))
    return fit


def _checked_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    return os.path.expanduser(path)


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit, whole or not at all."""
    path, encode = _checked_path(path), Encoder()
    try:
        manifest = _manifest(fit, encode)
        _rebuilt(manifest, encode.arrays.__getitem__)  # What could not be loaded is better refused now.
    except ValueError as error:
        raise DataError(f"This fit cannot be saved. {error}") from None
    with replacing(path) as file:
        write_archive(file, manifest, encode.arrays)


def _read(file: Any) -> Fit:
    archive = Archive(file) if file.read(2) == b"PK" else None
    manifest = archive and archive.manifest()
    if archive is None or not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _Refusal("It is not a saved fit. Write one with fit.save() or hazardcore fit --save.")
    require(type(manifest["version"]) is int and manifest["version"] >= 1, "the version")
    if manifest["version"] > VERSION:
        raise _Refusal(
            f"It is in format version {manifest['version']}, written by hazardcore {manifest.get('written_by')}, "
            f"but this release reads up to version {VERSION}. Upgrade hazardcore."
        )
    return _rebuilt(manifest, archive.array)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `fit.save` wrote, with this release or an earlier one. Nothing in the file is run as code."""
    path = _checked_path(path)
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise DataError(f"{path}: Cannot open it: {error.strerror}.") from None
    try:
        with file:
            return _read(file)
    except _Refusal as error:
        raise DataError(f"{path}: {error}") from None
    except zipfile.BadZipFile:
        cause = "it is cut short, or fails a checksum"
    except KeyError as error:
        cause = f"it lacks the field {error}"
    except Exception as error:  # zipfile, zlib, json, NumPy and pandas each have errors of their own.
        cause = first_line(error).rstrip(".")
    raise DataError(f"{path}: The saved fit is damaged: {cause}. Restore it from a copy, or fit the model again.")
