"""scikit-learn's metadata routing, read off the signatures of an estimator's methods."""

import functools
import inspect
import sys
import types
from typing import Any, ClassVar

#: True to be passed the metadata, False not to be, None to refuse it, or another name for it.
Request = bool | str | None

_METHODS = ("fit", "predict", "score", "transform")
_UNCHANGED = "$UNCHANGED$"


@functools.cache
def _arguments(kind: Any, method: str) -> tuple[str, ...]:
    """Return the arguments that a method takes beside X and y."""
    if not hasattr(kind, method):
        return ()
    parameters = list(inspect.signature(getattr(kind, method)).parameters.values())[1:]
    names = [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if method == "score" and any(p.kind is p.VAR_KEYWORD for p in parameters):
        # It hands on to predict what both that and fit take.
        names += [name for name in _arguments(kind, "predict") if name in _arguments(kind, "fit")]
    return tuple(name for name in dict.fromkeys(names) if name not in ("X", "y"))


class _Setter:
    """`set_<method>_request`, on the classes whose method takes metadata."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.method = name, name.removeprefix("set_").removesuffix("_request")

    def __get__(self, estimator: "Routed | None", owner: type) -> Any:
        method, known = self.method, _arguments(owner, self.method)
        if not known:
            raise AttributeError(
                f"{owner.__name__} has no {self.name}: it takes no metadata there."
            )

        def setter(self: Routed, **requests: Request) -> Routed:
            self._request(method, requests)
            return self

        setter.__name__ = self.name
        setter.__doc__ = (
            f"Say which of {', '.join(known)} scikit-learn is to pass to `{method}`.\n\n"
            "Each is True, False, None (an error if it is given) or the name that it is given by."
        )
        return setter if estimator is None else types.MethodType(setter, estimator)


class Routed:
    """An estimator that tells scikit-learn which of its methods' arguments to pass on."""

    #: The request for every argument, until it is changed.
    _requested: ClassVar[bool] = True
    #: The changes, by method and argument. It is replaced, never written to.
    _requests: dict[tuple[str, str], Request] = {}  # noqa: RUF012

    set_fit_request = _Setter()
    set_predict_request = _Setter()
    set_score_request = _Setter()
    set_transform_request = _Setter()

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn which arguments to pass on. `set_fit_request` and its kin change it."""
        from sklearn.utils.metadata_routing import MetadataRequest

        routing = MetadataRequest(owner=type(self).__name__)
        for method in _METHODS:
            for name in _arguments(type(self), method):
                request = self._requests.get((method, name), self._requested)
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
        self._requests = self._requests | changes
