"""A noise model read back, from a profile or from the store."""

from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from surefix.errors import InputError
from surefix.messages import NoiseModel
from surefix.stochastic.profile import VERSION

_MODEL = TypeAdapter(NoiseModel)


def read_profile(path: Path) -> NoiseModel:
    try:
        return read_noise(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_noise(body: bytes) -> NoiseModel:
    try:
        model = _MODEL.validate_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as errors:
        error = errors.errors()[0]
        where = ".".join(map(str, error["loc"]))
        problem = ": ".join(filter(None, (where, error["msg"])))
        raise InputError(f"not a noise model as `surefix calibrate` writes it: {problem}") from None
    if model["version"] > VERSION:
        raise InputError(f"the noise model has version {model['version']}; upgrade Surefix")
    return model
