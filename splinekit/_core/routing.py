"""scikit-learn's metadata routing, read off the signatures of an estimator's methods."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, ClassVar

#: True to be passed the metadata, False not to be, None to refuse it, or another name for it.
Request = bool | str | None

_METHODS = ("fit", "predict", "score", "transform")
_UNCHANGED = "$UNCHANGED$"


def _arguments(kind: Any, method: str) -> tuple[str, ...]:
    """Return the arguments that a method takes beside X and y."""
    if not inspect.isfunction(getattr(kind, method, None)):
        return ()
    parameters = list(inspect.signature(getattr(kind, method)).parameters.values())[1:]
    names = [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if method == "score" and any(p.kind is p.VAR_KEYWORD for p in parameters):
        # It hands on to predict what both that and fit take.
        names += [name for name in _arguments(kind, "predict") if name in _arguments(kind, "fit")]
    return tuple(name for name in dict.fromkeys(names) if name not in ("X", "y"))


def _setter(method: str, known: tuple[str, ...]) -> Callable[..., Any]:
    """Make `set_<method>_request`."""

    def setter(self: "Routed", **requests: Request) -> "Routed":
        self._request(method, requests)
        return self

    setter.__name__ = setter.__qualname__ = f"set_{method}_request"
    setter.__doc__ = (
        f"Say which of {', '.join(known)} scikit-learn is to pass to `{method}`.\n\n"
        "Each is True, False, None (an error if it is given) or the name that it is given by."
    )
    return setter


class Routed:
    """An estimator that tells scikit-learn which of its methods' arguments to pass on."""

    #: The request for every argument, until it is changed.
    _requested: ClassVar[bool] = True
    #: The changes, by method and argument. It is replaced, never written to.
    _metadata_requests: dict[tuple[str, str], Request] = {}  # noqa: RUF012

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for method in _METHODS:
            known, name = _arguments(cls, method), f"set_{method}_request"
            if known and name not in vars(cls):
                setattr(cls, name, _setter(method, known))

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn which arguments to pass on. `set_fit_request` and its kin change it."""
        from sklearn.utils.metadata_routing import MetadataRequest

        routing = MetadataRequest(owner=type(self).__name__)
        for method in _METHODS:
            for name in _arguments(type(self), method):
                request = self._metadata_requests.get((method, name), self._requested)
                getattr(routing, method).add_request(param=name, alias=request)
        return routing

    def _request(self, method: str, requests: dict[str, Request]) -> None:
        sklearn, known = sys.modules.get("sklearn"), _arguments(type(self), method)
        if not (sklearn and sklearn.get_config().get("enable_metadata_routing")):
            raise RuntimeError(
                f"set_{method}_request has no effect unless metadata routing is enabled. Call "
                "sklearn.set_config(enable_metadata_routing=True) first."
            )
        changes = {}
        for name, request in requests.items():
            if name not in known:
                raise TypeError(
                    f"{type(self).__name__}.{method} has no argument {name!r}. Request one of "
                    f"{', '.join(known)}."
                )
            if isinstance(request, str) and request == _UNCHANGED:
                continue
            is_alias = isinstance(request, str) and request.isidentifier()
            if not (is_alias or request is None or isinstance(request, bool)):
                raise ValueError(f"{name} must be True, False, None or a name; got {request!r}.")
            changes[method, name] = request
        self._metadata_requests = self._metadata_requests | changes
