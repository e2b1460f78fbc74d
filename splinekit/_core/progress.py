"""Progress bars. Long work is a series of steps, and block loops fill in the current one."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from splinekit._core.optional import import_optional


class Bar:
    """A tqdm bar that counts passes over the data."""

    def __init__(self, widget: Any) -> None:
        self.widget = widget
        self.done = 0
        self.share = 0.0

    def advance(self, share: float) -> None:
        """Record that `share` of the current step is done."""
        self.share = min(self.share + share, 1.0)
        self._show()

    def finish_step(self) -> None:
        """Record that the current step is done."""
        self.done, self.share = self.done + 1, 0.0
        self._show()

    def expect(self, steps: int) -> None:
        """Record that at least `steps` more steps are to come."""
        self.widget.total = max(self.widget.total, self.done + steps)

    def _show(self) -> None:
        self.expect(1 if self.share else 0)
        self.widget.update(min(self.done + self.share, self.widget.total) - self.widget.n)


_current: ContextVar[Bar | None] = ContextVar("bar", default=None)


def current_bar() -> Bar | None:
    """Return the bar that this thread is reporting to, if any."""
    return _current.get()


def expect_steps(steps: int) -> None:
    """Tell the current bar, if any, that at least `steps` more steps are to come."""
    if bar := current_bar():
        bar.expect(steps)


def finish_step() -> None:
    """Tell the current bar, if any, that a step is done."""
    if bar := current_bar():
        bar.finish_step()


def progress_bar(label: str, show: bool) -> contextlib.AbstractContextManager[None]:
    """Show a bar for the work in this block, unless one is showing already."""
    return _shown_bar(label) if show and not current_bar() else contextlib.nullcontext()


@contextlib.contextmanager
def _shown_bar(label: str) -> Iterator[None]:
    tqdm = import_optional("tqdm.auto", "progress=True", "progress").tqdm
    layout = "{l_bar}{bar}| {n:.1f}/{total} passes [{elapsed}]"
    with tqdm(desc=label, total=1, bar_format=layout) as widget:
        token = _current.set(Bar(widget))
        try:
            yield
            widget.update(widget.total - widget.n)
        finally:
            _current.reset(token)
