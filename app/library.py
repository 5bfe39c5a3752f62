"""The models that a server offers: the shipped ones, and any files that it was started with."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from ..models import Model, ModelError, catalog, load_model
from ..models.errors import require_known


@cache
def shipped() -> dict[str, Model]:
    """By name, each paper's models together, and the one with the lesson first."""
    models = [load_model(name) for name in catalog()]
    return {
        model.name: model for model in sorted(models, key=lambda model: (model.group, not model.lesson, model.name))
    }


class _File:
    def __init__(self, path: Path):
        self.path, self.problem = path, ""
        self.stamp = self._stamp()
        self.model = load_model(path)

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except OSError:  # an editor may remove a file for a moment while saving it
            return None
        return status.st_mtime_ns, status.st_size

    def refresh(self) -> None:
        if (stamp := self._stamp()) not in (None, self.stamp):
            self.stamp = stamp
            try:
                self.model, self.problem = load_model(self.path), ""
            except ModelError as error:
                self.problem = f"{self.path.name} was saved with a mistake, so its last good version stays. {error}"


class Library:
    """`sources` are names, paths or models. Pages open on the first. `own_models` allows the editor and uploads."""

    def __init__(self, sources: Sequence[str | Path | Model] = (), own_models: bool = True):
        self.own_models = own_models
        self._files: dict[str, _File] = {}
        self._given: dict[str, Model] = {}
        names = []
        for source in sources:
            if isinstance(source, Model):
                self._given[source.name] = source
            elif source not in shipped():
                file = _File(Path(source)) if Path(source).suffix or Path(source).exists() else None
                source = file.model if file else load_model(source)
                self._files |= {source.name: file} if file else {}
            names.append(source if isinstance(source, str) else getattr(source, "name", ""))
        self._first = names[0] if names else next(iter(shipped()))

    @property
    def models(self) -> dict[str, Model]:
        own = {**self._given, **{name: file.model for name, file in self._files.items()}}
        return {**own, **{name: model for name, model in shipped().items() if name not in own}}

    @property
    def default(self) -> Model:
        return self.models[self._first]

    @property
    def has_files(self) -> bool:
        return bool(self._files)

    def named(self, name: str) -> Model:
        return self.models[require_known(name, self.models, "a model on this server")]

    def offers(self, model: Model) -> bool:
        return model.name in self.models and self.models[model.name].text == model.text

    def reread(self, name: str) -> tuple[Model, str] | None:
        """The latest good version of a served file, and what is wrong with the saved one. None if it is no file."""
        if name not in self._files:
            return None
        self._files[name].refresh()
        return self._files[name].model, self._files[name].problem
