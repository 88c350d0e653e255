"""Notes and progress, which go to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE_S = 0.3


def note(text: str) -> None:
    """Tell the user of something that was assumed, repaired or doubtful."""
    print(f"note: {text}", file=sys.stderr)


@contextmanager
def progress_bar(title: str, *, at_once: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. A bar appears only on a terminal, and only if the work is slow.

    `at_once` is for slow work that may not say how far it is.
    """
    began = time.monotonic()
    show: Callable[[float], None] | None = None
    with ExitStack() as stack:

        def advance(share: float) -> None:
            nonlocal show
            if show is None and share < 1 and time.monotonic() - began > _PATIENCE_S and sys.stderr.isatty():
                show = _open_bar(stack, title)
            if show is not None:
                show(share)

        if at_once and sys.stderr.isatty():
            show = _open_bar(stack, title)
        yield advance


def _open_bar(stack: ExitStack, title: str) -> Callable[[float], None]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
    task = bar.add_task(escape(title), total=None)
    return lambda share: bar.update(task, total=1.0, completed=share)
