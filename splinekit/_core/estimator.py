"""scikit-learn's estimator protocol, without importing scikit-learn."""

import copy
import dataclasses
import functools
import inspect
import sys
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from splinekit._core.columns import Columns, check_kind
from splinekit._core.inputs import as_rows, scan
from splinekit._core.kinds import Kind, kinds_of
from splinekit._core.options import brief
from splinekit._core.records import Record
from splinekit._core.routing import Routed
from splinekit._core.state import Stateful, stored
from splinekit._core.types import Data, Floats, State

Self = TypeVar("Self", bound="Estimator[Any]")
F = TypeVar("F", bound="Fitted")


class NotFittedError(ValueError, AttributeError):
    """An estimator was used before `fit`. scikit-learn's own class stands in once it is loaded."""


def sklearn_class(name: str, fallback: type[Any]) -> type[Any]:
    """Return one of scikit-learn's exceptions if the caller could be catching it."""
    return getattr(sys.modules.get("sklearn.exceptions"), name, fallback)


@functools.cache
def defaults_of(kind: type[Any]) -> dict[str, Any]:
    """Return the arguments of a class's constructor, with their defaults."""
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1:]
    return {
        p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


@dataclass(frozen=True, eq=False)
class Fitted(Record):
    """What an estimator has learned. Each kind of estimator adds its own fields."""

    columns: Columns

    def extent(self, column: int) -> tuple[float, float] | None:
        """Return a column's range in the fit, by which new values of another kind are judged."""
        return None

    def in_float64(self: F) -> F:
        """Return the record of a transformer, changed to give float64."""
        changes: dict[str, Any] = {"dtype": "float64"}
        return self if vars(self)["dtype"] == "float64" else dataclasses.replace(self, **changes)

    def without_rows(self: F) -> F:
        """Return the record without the training rows that prediction does not need."""
        return self


class Estimator(Stateful, Routed, Generic[F]):
    """Stores its parameters untouched, and all that it learns as one frozen record.

    `fit` builds the record and loading reads it. Both then go through `_adopt`, so a loaded
    estimator is the fitted one, and a fit that fails changes nothing.
    """

    n_features_in_: int
    feature_names_in_: Any
    #: The class of the record.
    _fitted_type: ClassVar[type[Fitted]]
    _learned: F | None = None
    _derived: tuple[str, ...] = ()
    #: The attributes that are Dask collections. Copies keep them; pickles and files do not.
    _lazy: tuple[str, ...] = ()

    def _publish(self, learned: F) -> None:
        """Set the attributes that follow from the record. The parameters are out of reach."""
        self.n_features_in_ = learned.columns.size
        if learned.columns.names:
            self.feature_names_in_ = np.array(learned.columns.names, dtype=object)

    def _from_format_1(self, learned: State) -> F:
        """Build the record from the dict that format 1 held in its place."""
        raise ValueError(f"{type(self).__name__} did not exist in format 1.")

    def _adopt(self: Self, learned: Fitted) -> Self:
        draft = object.__new__(type(self))
        draft._learned = learned
        draft._publish(learned)
        own, published = self.__dict__, draft.__dict__
        for name in self._derived:
            if name not in published:
                own.pop(name, None)
        own.update(published, _derived=tuple(published))
        return self

    def _attach_lazy(self, **collections: Data) -> None:
        """Add lazy attributes to the fit that was just adopted."""
        self.__dict__.update(collections, _lazy=tuple(collections))
        self._derived += (*collections, "_lazy")

    def _snapshot(self: Self) -> Self:
        """Return a light copy for predictions, which a later fit cannot change."""
        return type(self)(**self.get_params(deep=False))._adopt(self._check_fitted().without_rows())

    @property
    def _columns(self) -> Columns:
        return self._check_fitted().columns

    def _check_fitted(self) -> F:
        if self._learned is None:
            error = sklearn_class("NotFittedError", NotFittedError)
            raise error(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._learned

    def _read_new(self, X: Data) -> Floats:
        """Read new rows, which must have the columns of the fit."""
        columns, array = self._columns, as_rows(X, "X")
        columns.check(X, array.shape, "X", type(self).__name__)
        matrix = scan(array.reshape(len(array), -1), "X").values
        given = kinds_of(X, columns.size)
        if tuple(given) != columns.every_kind:
            self._check_kinds(given, matrix)
        return matrix

    def _check_kinds(self, given: list[Kind], matrix: Floats) -> None:
        learned = self._check_fitted()
        names = learned.columns.names or range(len(given))
        for j, kind in enumerate(given):
            fitted = learned.columns.kind(j)
            if fitted != kind:
                name = "X" if len(given) == 1 else f"Column {names[j]!r} of X"
                extent = learned.extent(j) or (-np.inf, np.inf)
                check_kind(fitted, kind, matrix[:, j], extent, name)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments by name, and with `deep` those of its arguments."""
        params = {name: getattr(self, name) for name in defaults_of(type(self))}  # type: ignore[arg-type]
        for name, value in list(params.items()) if deep else ():
            if hasattr(value, "get_params") and not isinstance(value, type):
                params |= {f"{name}__{key}": own for key, own in value.get_params().items()}
        return params

    def set_params(self: Self, **params: Any) -> Self:
        """Change constructor arguments. They take effect at the next `fit`."""
        known = self.get_params(deep=False)
        for name in {name.partition("__")[0] for name in params} - known.keys():
            raise ValueError(
                f"{type(self).__name__} has no parameter {name!r}. Use one of {', '.join(known)}."
            )
        self.__dict__.update({name: params[name] for name in params.keys() & known.keys()})
        for name in sorted(params.keys() - known.keys()):
            owner, _, own = name.partition("__")
            if not hasattr(getattr(self, owner), "set_params"):
                raise ValueError(f"{name} cannot be set, as {owner} has no parameters.")
            getattr(self, owner).set_params(**{own: params[name]})
        return self

    def __repr__(self) -> str:
        defaults = defaults_of(type(self))  # type: ignore[arg-type]
        changed = [
            f"{name}={brief(value)}"
            for name, value in self.get_params(deep=False).items()
            if type(value) is not type(defaults[name]) or repr(value) != repr(defaults[name])
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return self._learned is not None

    def __sklearn_clone__(self: Self) -> Self:
        clone = type(self)(**copy.deepcopy(self.get_params(deep=False)))
        for setting in self.__dict__.keys() & {"_output", "_metadata_requests"}:
            clone.__dict__[setting] = self.__dict__[setting]
        return clone

    def __sklearn_tags__(self) -> Any:
        utils = sys.modules["sklearn.utils"]
        tags = utils.Tags(estimator_type=None, target_tags=utils.TargetTags(required=False))
        tags.input_tags.allow_nan = True
        return tags

    def _state(self) -> State:
        return {"params": self.get_params(deep=False), "learned": self._learned}

    def _restore(self, state: State) -> None:
        type(self).__init__(self, **stored(state, "params", dict))
        if state["learned"] is not None:
            self._adopt(stored(state, "learned", self._fitted_type))

    def _upgrade(self, state: State) -> State:
        learned = stored(state, "learned", dict, type(None))
        return state | {"learned": None if learned is None else self._from_format_1(learned)}

    def __getstate__(self) -> State:
        known = {*self.get_params(deep=False), *self._derived, "_derived"}
        others = {name: value for name, value in self.__dict__.items() if name not in known}
        return super().__getstate__() | {"others": others}

    def __setstate__(self, pickled: State) -> None:
        super().__setstate__(pickled)
        self.__dict__.update(pickled["others"])

    def __copy__(self: Self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        if self._lazy:
            twin._attach_lazy(**{name: copy.copy(getattr(self, name)) for name in self._lazy})
        return twin
