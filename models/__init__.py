"""What a model is: the file format, its expression language, validation and the shipped catalog."""

from .errors import ModelError
from .loading import catalog, load_model
from .model import Model
from .reader import parse_model

__all__ = ["Model", "ModelError", "catalog", "load_model", "parse_model"]
