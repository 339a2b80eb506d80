"""What the settings of all tasks share, and the checks of single options."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from enum import Enum
from operator import index
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

# The command builds its parser from the tables of methods, and should not wait for NumPy.
if TYPE_CHECKING:
    from napari_scs.bases.basis import Basis
    from napari_scs.noise.model import NoiseModel

BasisLike: TypeAlias = "Basis | str | PathLike[str]"
NoiseLike: TypeAlias = "NoiseModel | str | PathLike[str]"
# NumPy, dask, zarr, xarray or nested lists. The planner checks it against the image.
MaskLike: TypeAlias = Any

QUALITIES = ("fast", "balanced", "best")
ESTIMATORS = ("exact", "first_order")
PURPOSES = ("denoising", "inpainting")


class Axis(Enum):
    # The axis that a layer or its file calls channels. A bare array has none.
    AS_LABELLED = "as labelled"


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """Each field is the keyword of that name of the public `function`, which describes it."""

    function: ClassVar[str]

    quality: str = "balanced"
    mask: MaskLike | None = None

    def __post_init__(self) -> None:
        choice("quality", self.quality, QUALITIES)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        if unknown := keywords.keys() - {field.name for field in fields(cls)}:
            raise TypeError(f"{cls.function} has no option {' or '.join(sorted(unknown))}.")
        return cls(**keywords)

    def without(self, names: Collection[str]) -> Self:
        """Return the settings with some options back at their defaults."""
        defaults: dict[str, Any] = {f.name: f.default for f in fields(self) if f.name in names}
        return replace(self, **defaults)

    def keywords(self) -> dict[str, object]:
        """Return the options that have a value."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        unset = (None, Axis.AS_LABELLED)
        return {name: v for name, v in values.items() if all(v is not blank for blank in unset)}

    def changed(self) -> dict[str, object]:
        """Return the options that differ from their defaults."""
        return {
            field.name: value
            for field in fields(self)
            if not _is_default(value := getattr(self, field.name), field.default)
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class RestoreSettings(Settings):
    """What denoising and inpainting share."""

    method: str | None = None
    basis: "BasisLike | None" = None
    rgb: bool | None = None
    channel_axis: int | Axis | None = Axis.AS_LABELLED
    depth_axis: int | tuple[int, int] | None = None


def _is_default(value: object, default: object) -> bool:
    if isinstance(default, bool):
        return bool(value) == default
    # A mask must not be compared: that would read it.
    return value is default or (isinstance(value, str | int | float) and value == default)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def whole_number(name: str, value: Any, allowed: range) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if index(value) not in allowed:
        raise ValueError(f"{name} must be from {allowed[0]} to {allowed[-1]}, not {value}.")
    return index(value)
