"""Read the file of fitted houses that `identify --output` writes."""

import json
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.inputs.text_files import read_text
from estimator.thermal import MODEL_FORMAT, ThermalModels


def read_fits(path: Path) -> ThermalModels:
    try:
        content = json.loads(read_text(path, 2**24))
        records = content["models"]
        if content.get("format", MODEL_FORMAT) != MODEL_FORMAT:
            raise InputError(f"{path}: its format is from a newer thermofleet. Upgrade this one.")
        columns = {key: np.array([record[key] for record in records], float) for key in records[0]}
        models = ThermalModels(**columns)
        positive = (models.mass_air, models.air_outdoor, models.lag_s, np.abs(models.drive))
        is_finite = all(np.isfinite(column).all() for column in columns.values())
        shapes = sorted(column.shape[1:] for column in columns.values())
        if not is_finite or shapes != [*[()] * 6, (4,)] or np.min(positive) <= 0:
            raise ValueError
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: not a file of models, as `identify --output` writes.") from None
    return models
