"""The rows of a task's table of methods, and choosing one of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Generic, TypeVar

from napari_scs.settings.base import RestoreSettings, choice

if TYPE_CHECKING:
    from napari_scs.bases.basis import Basis

Task = TypeVar("Task")
Made = TypeVar("Made")


@dataclass(frozen=True, kw_only=True)
class Method(Generic[Task, Made]):
    name: str
    # What the widgets call it.
    label: str
    # "module:function". It is imported on first use, so no method pays for another's imports.
    function: str
    # The settings that it takes and some other method does not.
    options: tuple[str, ...] = ()

    def __call__(self, task: Task) -> Made:
        return resolve_name(self.function)(task)


@dataclass(frozen=True, kw_only=True)
class RestoreMethod(Method[Task, Made]):
    can_use: Callable[["Basis"], bool]
    # Which of those bases it is chosen for when no method is named. An earlier row comes first.
    prefers: Callable[["Basis"], bool] = lambda basis: True
    # Whether it knows of neighbouring planes itself.
    uses_depth: bool = False
    # Whether it takes a noise map with this basis, or with its own. If not, noise is made even.
    uses_map: Callable[["Basis | None"], bool] = lambda basis: False


Row = TypeVar("Row", bound=Method)  # type: ignore[type-arg]


def table(*rows: Row) -> dict[str, Row]:
    return {row.name: row for row in rows}


def foreign_options(methods: Mapping[str, Row], name: str | None) -> set[str]:
    """Return the settings that some method takes, and the one of this name does not."""
    accepted = methods[name].options if name else ()
    return {option for method in methods.values() for option in method.options} - set(accepted)


def has_cascade(basis: "Basis") -> bool:
    return basis.cascade is not None


def is_dictionary(basis: "Basis") -> bool:
    return basis.cascade is None


def chosen_method(
    methods: Mapping[str, RestoreMethod[Task, Made]],
    settings: RestoreSettings,
    basis: "Basis | None",
) -> RestoreMethod[Task, Made]:
    """Return the method that is named, or else the one that the options or the basis call for."""
    rows, changed = methods.values(), settings.changed().keys()
    suited = next(m for m in rows if basis is None or (m.can_use(basis) and m.prefers(basis)))
    tuned = [m for m in rows if changed & set(m.options)]
    if settings.method is None:
        method = tuned[0] if tuned else suited
    else:
        method = methods[choice("method", settings.method, methods)]
    if basis is not None and not method.can_use(basis):
        raise ValueError(
            f'method="{method.name}" cannot use the {basis.method} basis {basis.name!r}: '
            f'method="{suited.name}" suits it.'
        )
    for other in tuned:
        if changed & set(other.options) - set(method.options):
            raise ValueError(
                f'{_listed(other.options)} to method="{other.name}", not "{method.name}".'
            )
    return method


def _listed(options: Iterable[str]) -> str:
    *first, last = options
    return f"{', '.join(first)} and {last} apply" if first else f"{last} applies"
