"""MicroPython's `asyncio` on a simulated board's time.

CPython's has one running loop to a thread, while all boards share one, and it lacks what programs for boards use most:
`sleep_ms`, `ThreadSafeFlag`, and tasks that are made before the loop runs.
"""

import heapq
from collections.abc import Awaitable, Callable, Coroutine, Generator
from contextlib import suppress
from itertools import count
from types import SimpleNamespace, coroutine
from typing import Any

from psds.sim.clock import PS_PER_S
from psds.sim.processor import Processor

_PS_PER_MS = PS_PER_S // 1000
_SWITCH_LOOP_PASSES = 60  # what going from one task to the next costs


class CancelledError(BaseException):
    pass


class TimeoutError(Exception):
    pass


class Task:
    def __init__(self, loop: "Loop", work: Coroutine[Any, Any, Any]) -> None:
        self.loop, self.work = loop, work
        self.waiters: list[Task] = []
        self.turn = 0  # the entry of the loop's queue that may resume it
        self.to_throw: BaseException | None = None
        self.error: BaseException | None = None
        self.result: Any = None
        self.finished = self.awaited = False

    def done(self) -> bool:
        return self.finished

    def cancel(self) -> bool:
        if self.finished:
            return False
        if self is self.loop.current:
            raise RuntimeError("can't cancel self")
        self.to_throw = CancelledError()
        self.loop.resume(self)
        return True

    def __await__(self) -> Generator[None, None, Any]:
        self.awaited = True
        try:
            while not self.finished:
                yield from self.loop.wait_in(self.waiters)
        except CancelledError:
            self.cancel()
            raise
        if self.error:
            raise self.error
        return self.result


class Loop:
    """`on_error` takes the exception of a task that nobody waits for."""

    def __init__(self, cpu: Processor, on_error: Callable[[BaseException], None]) -> None:
        self.current: Task | None = None
        self._cpu, self._on_error = cpu, on_error
        self._queue: list[tuple[int, int, Task]] = []
        self._turns = count(1)
        self._unfinished: dict[Task, None] = {}
        self._stopping = False

    def create_task(self, work: Awaitable[Any]) -> Task:
        if not isinstance(work, Awaitable | Generator):
            raise TypeError("coroutine expected")
        task = Task(self, work if isinstance(work, Coroutine) else _awaiting(work))
        self._unfinished[task] = None
        self.resume(task)
        return task

    def resume(self, task: Task, after_ms: float = 0) -> None:
        """A board's loop counts whole milliseconds."""
        now_ps = self._cpu.clock.now_ps + self._cpu.owed_ps
        task.turn = next(self._turns)
        heapq.heappush(self._queue, ((now_ps // _PS_PER_MS + max(int(after_ms), 0)) * _PS_PER_MS, task.turn, task))
        self._cpu.rouse()

    def resume_all(self, tasks: list[Task]) -> None:
        for task in tasks:
            self.resume(task)

    @coroutine
    def wait_in(self, waiters: list[Task], longest_ms: float | None = None) -> Generator[None, None, None]:
        """Suspend the current task until the time is over, or until somebody resumes those who wait in this list."""
        if (task := self.current) is None:
            raise RuntimeError("no running event loop")
        if longest_ms is not None:
            self.resume(task, longest_ms)
        waiters.append(task)
        try:
            yield
        finally:
            waiters.remove(task)

    def run_until_complete(self, work: Awaitable[Any] | None = None) -> Any:
        main = work if work is None or isinstance(work, Task) else self.create_task(work)
        if main:
            main.awaited = True
        cpu, self._stopping = self._cpu, False
        while not (self._stopping or (main and main.finished)):
            cpu.check_interrupt()
            cpu.spend(0)
            if not self._queue:
                cpu.doze()
            elif self._queue[0][0] > cpu.clock.now_ps:
                cpu.doze(self._queue[0][0])
            else:
                _, turn, task = heapq.heappop(self._queue)
                if turn == task.turn:
                    self._step(task)
        if main and main.error:
            raise main.error
        return main and main.result

    def run_forever(self) -> None:
        self.run_until_complete()

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        """As on a board, this does nothing."""

    def discard_tasks(self) -> None:
        """Once the processor has halted. Left to the collector, their clean-up would run at any time."""
        for task in self._unfinished:
            with suppress(BaseException):
                task.work.close()

    def _step(self, task: Task) -> None:
        if task.finished:
            if task.error and not task.awaited:
                self._on_error(task.error)
            return
        for _ in range(_SWITCH_LOOP_PASSES):
            self._cpu.loop_pass()
        error, task.to_throw, task.turn, self.current = task.to_throw, None, 0, task
        try:
            task.work.throw(error) if error else task.work.send(None)
            return
        except StopIteration as end:
            task.result = end.value
        except (Exception, CancelledError) as failure:
            task.error = failure
        finally:
            self.current = None
        task.finished = True
        del self._unfinished[task]
        self.resume_all(task.waiters)
        if isinstance(task.error, Exception):
            self.resume(task)  # to report it, unless a task asks for it first


async def _awaiting(work: Awaitable[Any]) -> Any:
    return await work


def asyncio_module(loop: Loop) -> SimpleNamespace:
    class Event:
        def __init__(self) -> None:
            self._set = False
            self._waiters: list[Task] = []

        def is_set(self) -> bool:
            return self._set

        def set(self) -> None:
            self._set = True
            loop.resume_all(self._waiters)

        def clear(self) -> None:
            self._set = False

        async def wait(self) -> bool:
            if not self._set:
                await loop.wait_in(self._waiters)
            return True

    class ThreadSafeFlag(Event):
        async def wait(self) -> bool:
            await super().wait()
            self.clear()
            return True

    class Lock:
        def __init__(self) -> None:
            self._owner: Task | None = None
            self._waiters: list[Task] = []

        def locked(self) -> bool:
            return self._owner is not None

        async def acquire(self) -> bool:
            task = loop.current
            if self._owner is None:
                self._owner = task
                return True
            try:
                await loop.wait_in(self._waiters)
            except CancelledError:
                if self._owner is task:  # it had just been handed over
                    self.release()
                raise
            return True

        def release(self) -> None:
            if self._owner is None:
                raise RuntimeError("Lock not acquired")
            self._owner = self._waiters[0] if self._waiters else None
            if self._owner:
                loop.resume(self._owner)

        __aenter__ = acquire

        async def __aexit__(self, *_: object) -> None:
            self.release()

    class StreamReader:
        """Of sys.stdin or a spare UART."""

        def __init__(self, stream: Any) -> None:
            self._stream = getattr(stream, "buffer", stream)

        async def read(self, size: int) -> bytes:
            while not self._stream.any():
                await sleep_ms(1)
            return bytes(self._stream.read(min(size, self._stream.any())))

        async def readline(self) -> bytes:
            line = b""
            while not line.endswith(b"\n"):
                line += await self.read(1)
            return line

    def sleep_ms(duration_ms: int) -> Awaitable[None]:
        return loop.wait_in([], duration_ms)

    def as_task(work: Awaitable[Any]) -> Task:
        task = work if isinstance(work, Task) else loop.create_task(work)
        task.awaited = True
        return task

    async def until_one_ends(tasks: list[Task], longest_ms: float | None = None) -> None:
        waiting = loop.current
        assert waiting
        for task in tasks:
            task.waiters.append(waiting)
        try:
            await loop.wait_in([], longest_ms)
        except CancelledError:
            for task in tasks:
                task.cancel()
            raise
        finally:
            for task in tasks:
                task.waiters.remove(waiting)

    async def gather(*works: Awaitable[Any], return_exceptions: bool = False) -> list[Any]:
        tasks = [as_task(work) for work in works]
        while True:
            if not return_exceptions and (error := next((task.error for task in tasks if task.error), None)):
                raise error
            if not (running := [task for task in tasks if not task.finished]):
                return [task.error or task.result for task in tasks]
            await until_one_ends(running)

    async def wait_for_ms(work: Awaitable[Any], timeout_ms: float | None) -> Any:
        task = as_task(work)
        if not task.finished:
            await until_one_ends([task], timeout_ms)
        if task.cancel():
            await until_one_ends([task])
            if isinstance(task.error, CancelledError):
                raise TimeoutError
        return await task

    return SimpleNamespace(
        **{each.__name__: each for each in (CancelledError, TimeoutError, Event, ThreadSafeFlag, Lock, StreamReader)},
        Task=Task,
        run=loop.run_until_complete,
        create_task=loop.create_task,
        current_task=lambda: loop.current,
        get_event_loop=lambda: loop,
        new_event_loop=lambda: loop,
        sleep=lambda duration_s: sleep_ms(duration_s * 1000),
        sleep_ms=sleep_ms,
        gather=gather,
        wait_for=lambda work, timeout_s: wait_for_ms(work, None if timeout_s is None else timeout_s * 1000),
        wait_for_ms=wait_for_ms,
    )
