"""Send UM-Bridge requests to one server or several alike, some at a time, with time-outs and bounded retries.

The `umbridge` package's own client waits for ever and opens a connection for each request. So the requests go
through the HTTP library that it brings.
"""

import json
import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlsplit

from ratio_uq.core.evaluation import FatalError, SampleError

_FIRST_PAUSE = 1.0  # seconds before the second retry; each later pause doubles, which lets a server restart
_LONGEST_PAUSE = 60.0
_FAILURE_RETRIES, _FAILURE_PAUSE = 2, 0.1  # a simulator that fails on an input mostly fails again
_REST = 30.0  # seconds for which a server that failed is passed over, while another works
_PROMPT_SECONDS = 30.0  # to connect, or to say its sizes, which takes no solve
_LONGEST_TIMEOUT = 1e9  # seconds, which is for ever; a socket refuses much more
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
# The package's Python server writes numbers that are not finite as Python does, and C gives NaN a sign.
_STRING_OR_NOT_FINITE = re.compile(r'"(?:[^"\\]|\\.)*+"?|\binf\b|-?\bnan\b')
_JSON_SPELLING = {"inf": "Infinity", "nan": "NaN", "-nan": "NaN"}


class ServerError(FatalError, SampleError):
    """No server gave a usable answer, whatever the input."""


class SimulatorError(RuntimeError):
    """The server is well, but its simulator failed on this input."""


class _BadAnswer(Exception):
    """Of one attempt."""


class Servers:
    def __init__(self, urls: Sequence[str], in_flight: int, timeout: float, retries: int) -> None:
        self.urls, self.in_flight, self._retries = list(urls), in_flight, retries
        self._timeout, self._process = min(timeout, _LONGEST_TIMEOUT), 0
        self._own_connections()

    def _own_connections(self) -> None:
        """A forked process inherits open connections, on which it would read the answers to another's requests."""
        if self._process == os.getpid():
            return
        try:
            import requests
        except ImportError as error:
            raise ImportError(
                'UMBridgeModel needs the `umbridge` extra: pip install ".[umbridge]"'
            ) from error
        urls = self.urls
        self._session = requests.Session()
        self._session.trust_env = not all(urlsplit(url).hostname in _LOCAL_HOSTS for url in urls)  # no proxy
        for scheme in ("http://", "https://"):
            pool = requests.adapters.HTTPAdapter(
                pool_connections=len(urls), pool_maxsize=self.in_flight * len(urls)
            )
            self._session.mount(scheme, pool)
        self._lock = threading.Lock()
        self._busy, self._resting_until = dict.fromkeys(urls, 0), dict.fromkeys(urls, 0.0)
        self._turn = os.getpid()  # so that the ranks do not all begin with one server
        self._process = os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return Servers, (self.urls, self.in_flight, self._timeout, self._retries)

    def ask[T](self, url: str, route: str, body: dict[str, Any] | None, read: Callable[[Any], T]) -> T:
        """A question to one server that takes no solve. `read` raises if the answer is of no use."""
        self._own_connections()
        return self._insist(url, route, body, read, threading.Event())

    def solve_all[T](
        self, route: str, bodies: Sequence[dict[str, Any]], read: Callable[[Any], T]
    ) -> list[T | SimulatorError]:
        """The answers in order. The first `ServerError` ends them all, without waiting for those in flight."""
        self._own_connections()
        answers: list[Any] = [None] * len(bodies)
        waiting, faults = list(range(len(bodies)))[::-1], []
        ended, finished = threading.Event(), threading.Semaphore(0)

        def work() -> None:
            try:
                while (index := self._next(waiting)) is not None and not ended.is_set():
                    try:
                        answers[index] = self._insist(None, route, bodies[index], read, ended)
                    except SimulatorError as error:
                        answers[index] = error
            except Exception as error:
                faults.append(error)
            finally:
                finished.release()

        workers = min(len(bodies), self.in_flight * max(len(self._rested()), 1))
        try:
            for _ in range(workers):
                threading.Thread(
                    target=work, daemon=True
                ).start()  # so that a silent server cannot hold up the exit
            for _ in range(workers):
                finished.acquire()
                if faults:
                    raise faults[0]
        finally:
            ended.set()
        return answers

    def _next(self, waiting: list[int]) -> int | None:
        with self._lock:
            return waiting.pop() if waiting else None

    def _rested(self) -> list[str]:
        return [url for url in self.urls if self._resting_until[url] <= time.monotonic()]

    def _choose(self, avoided: set[str]) -> str:
        """The least busy of the servers that have not just failed, or else the one that failed first.

        A simulator that fails on every input is never busy, so those `avoided` are the last resort among them.
        """
        with self._lock:
            self._turn += 1
            ready = self._rested() or [min(self.urls, key=self._resting_until.__getitem__)]
            ready = [url for url in ready if url not in avoided] or ready
            first = self._turn % len(ready)
            url = min(ready[first:] + ready[:first], key=self._busy.__getitem__)
            self._busy[url] += 1
            return url

    def _insist[T](
        self, only: str | None, route: str, body: Any, read: Callable[[Any], T], ended: threading.Event
    ) -> T:
        faults, failures, tried = 0, 0, set()
        failed_at: set[str] = set()
        next_pause = 0.0
        while True:
            url, began = only or self._choose(failed_at), time.monotonic()
            try:
                seconds = min(self._timeout, _PROMPT_SECONDS) if only else self._timeout
                return self._attempt(url, route, body, read, seconds)
            except SimulatorError as error:
                if failures == min(self._retries, _FAILURE_RETRIES):
                    raise (ServerError(str(error)) if only else error) from None
                failed_at.add(url)
                failures, pause = failures + 1, _FAILURE_PAUSE
            except _BadAnswer as error:
                now = time.monotonic()
                self._resting_until[url] = now + max(_REST, 10 * (now - began))
                tried.add(url)
                if not only and set(self._rested()) - tried:
                    continue
                if faults == self._retries:
                    raise ServerError(
                        f"the UM-Bridge server {url} {error}, in the last of {faults + 1} attempts at {route}. "
                        "A store keeps the batches that were finished, and the same call goes on from there"
                    ) from None
                # The first retry is at once, since a connection that lay idle may just have been closed.
                faults, pause = faults + 1, next_pause
                next_pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            finally:
                with self._lock:
                    self._busy[url] -= not only
            if ended.wait(pause):
                raise ServerError("another request has failed")

    def _attempt[T](self, url: str, route: str, body: Any, read: Callable[[Any], T], seconds: float) -> T:
        from requests import ReadTimeout, RequestException

        try:
            response = self._session.request(
                "GET" if body is None else "POST",
                f"{url}/{route}",
                json=body,
                timeout=(min(seconds, _PROMPT_SECONDS), seconds),
            )
        except ReadTimeout:
            raise _BadAnswer(f"gave no answer within {seconds:g} s (if it is slow, raise timeout)") from None
        except RequestException as error:
            raise _BadAnswer(f"cannot be reached ({_root_cause(error)})") from None
        text = response.content.decode(errors="replace")
        if response.status_code == 500 and "InvalidOutput" not in text:
            raise SimulatorError(f"the simulator at {url} failed in {route}: {_excerpt(text)}")
        try:
            answer = json.loads(
                _STRING_OR_NOT_FINITE.sub(lambda found: _JSON_SPELLING.get(found[0], found[0]), text)
            )
            if not response.ok or "error" in answer:
                raise _BadAnswer(f"returned an error ({response.status_code}: {_excerpt(text)})")
            value = read(answer)
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
            raise _BadAnswer(
                f"gave an answer of no use ({error}; {response.status_code}: {_excerpt(text)})"
            ) from None
        self._resting_until[url] = 0.0
        return value


def _excerpt(text: str) -> str:
    return " ".join(text[:300].split())


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return str(error) or type(error).__name__
