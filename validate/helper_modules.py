"""The modules that a formula file imports, kept apart from the session's and from those of other formula files."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import machinery
from pathlib import Path
from types import CodeType, ModuleType

from ruinlab.model import InputError
from ruinlab.model.readers.files import read_bytes


class _FromSource(machinery.SourceFileLoader):
    """Bytecode is matched to its source by size and whole seconds, which misses a quick edit. So none is used."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


_LOADERS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (_FromSource, machinery.SOURCE_SUFFIXES),
    (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
)
_NEVER_HELPERS = sys.stdlib_module_names | {"__main__", "ruinlab"}


class HelperModules:
    """A helper is any module that is not installed. Those beside the file come before the session's of that name."""

    def __init__(self, formula: ModuleType, folders: list[str]) -> None:
        self._modules = {formula.__name__: formula}
        self._names = {formula.__name__}
        self.folders = folders
        self._lent: list[str] = []

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Put the helpers in place of the session's modules, and afterwards take them out again."""
        path, entries = sys.path, list(sys.path)
        hidden = _take_out(self._names | self.clashes())
        sys.modules.update(self._modules)
        # Last, so that Python's own search takes nothing here for a library.
        sys.path = lent = entries + self.folders
        self._lent = list(lent)
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            with suppress(ValueError):
                sys.meta_path.remove(self)
            self.folders = self._own_folders()
            sys.path = path
            self._modules = _take_out(self._names)
            sys.modules.update(hidden)

    def sources(self) -> dict[str, bytes]:
        """The helpers that have been imported, by their paths if put beside the formula. They count as inputs."""
        found = {}
        for name, module in self._modules.items():
            if module.__spec__ and module.__spec__.has_location and module.__spec__.origin:
                file, parts = Path(module.__spec__.origin), name.split(".")
                with suppress(InputError):
                    found["/".join([*(parts if hasattr(module, "__path__") else parts[:-1]), file.name])] = read_bytes(
                        file
                    )
        return found

    def clashes(self) -> set[str]:
        """The names of the session's modules that the formula's folders hold too."""
        held: set[str] = set()
        for folder in self.folders:
            with suppress(OSError):
                held.update(name.partition(".")[0] for name in os.listdir(folder))
        return {name for name in held if name in sys.modules and _helper(name, self.folders + sys.path)}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> machinery.ModuleSpec | None:
        """What Python asks of an entry of `sys.meta_path`."""
        if path is not None:
            return _search(name, path) if name.partition(".")[0] in self._names else None
        if spec := _helper(name, self._own_folders() + sys.path):
            self._names.add(name)
        return spec

    def _own_folders(self) -> list[str]:
        """With those that the formula has added to `sys.path`, before the rest if it put them first."""
        entries = [str(entry) for entry in sys.path]
        for entry in reversed(self._lent):
            if str(entry) in entries:
                del entries[len(entries) - 1 - entries[::-1].index(str(entry))]
        added = [os.path.abspath(entry) for entry in entries]
        first = sys.path[:1] != self._lent[:1]
        return list(dict.fromkeys(added + self.folders if first else self.folders + added))


def _helper(name: str, folders: list[str]) -> machinery.ModuleSpec | None:
    if name in _NEVER_HELPERS or _search(name, (folder for folder in folders if _holds_libraries(folder))):
        return None
    return _search(name, folders)


@cache
def _holds_libraries(folder: str) -> bool:
    return Path(folder).name in ("site-packages", "dist-packages") or any(Path(folder).glob("*.dist-info"))


def _search(name: str, folders: Iterable[str]) -> machinery.ModuleSpec | None:
    """As Python searches, but without its cached listings."""
    portions: list[str] = []
    for folder in folders:
        if spec := machinery.FileFinder(os.path.abspath(folder), *_LOADERS).find_spec(name):
            if spec.loader:
                return spec
            portions += spec.submodule_search_locations or []
    if not portions:
        return None
    spec = machinery.ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = list(dict.fromkeys(portions))
    return spec


def _take_out(names: set[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in names}
