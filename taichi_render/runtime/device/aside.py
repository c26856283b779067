"""Objects that live in a second process, since Taichi has one back end in each."""

import os
import pickle
import signal
import subprocess
import sys
import weakref
from typing import Any

from taichi_render.errors import recorded_warnings, warn


class Aside:
    """Stands for an object there. Its methods' results, errors and warnings are passed back."""

    def __init__(self, kind: type, *arguments: Any) -> None:
        # Not multiprocessing, which would import the user's script again.
        command = [sys.executable, "-P", "-m", __name__]
        self._kind = kind
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        weakref.finalize(self, self._process.communicate)
        self._ask(kind, arguments)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def __getattr__(self, name: str) -> Any:
        if callable(getattr(self._kind, name, None)):
            return lambda *arguments: self._ask(name, arguments)
        return self._ask(name, None)

    def _ask(self, what: type | str, arguments: tuple[Any, ...] | None) -> Any:
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump((what, arguments), process.stdin)
            process.stdin.flush()
            answer, messages = pickle.load(process.stdout)
        except BaseException as error:
            process.kill()  # its answer would go to the next question
            process.wait()
            if isinstance(error, EOFError | OSError):
                raise ChildProcessError("a helper process has died") from None
            raise
        for message in messages:
            warn(message)
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers, served = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)  # so that what native code prints cannot get among the answers
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]  # a pipe is buffered
        what, arguments = pickle.load(sys.stdin.buffer)
        with recorded_warnings() as messages:
            try:
                if isinstance(what, type):
                    served, answer = what(*arguments), None
                else:
                    answer = getattr(served, what)
                    answer = answer if arguments is None else answer(*arguments)
            except Exception as error:
                answer = error
        pickle.dump((answer, messages), answers)
        answers.flush()
        del arguments, answer


if __name__ == "__main__":
    _serve()
