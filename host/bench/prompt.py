"""Wait for a person while the samples and the heartbeat go on."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

Answer = TypeVar("Answer")


def in_background(ask: Callable[[str], Answer], question: str, *, wait: bool) -> Future[Answer]:
    """Ask on a thread that cannot hold up the program's exit. `wait` is for simulated time, which would race on."""
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(ask(question))
        except BaseException as error:
            answer.set_exception(error)

    thread = Thread(target=work, daemon=True)
    thread.start()
    if wait:
        thread.join()
    return answer
