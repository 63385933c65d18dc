"""The pool's contract, which holds in worker processes and in-process alike."""

import logging
import math
import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import foldwise as fw
from foldwise import deadline
from foldwise.errors import ModelError
from foldwise.workers import Pool, WorkerDied


def runner():
    """An object to keep, which runs what it is given. Its class is local, so it travels whole."""

    class Runner:
        def run(self, function, *args):
            return function(*args)

    return Runner


@pytest.fixture(scope="module", params=[1, 2], ids=["in-process", "two workers"])
def pool(request):
    with Pool(request.param) as pool:
        yield pool


def test_every_future_is_yielded_once_with_its_value(pool):
    futures = {pool.submit(pow, k, 2): k for k in range(20)}
    ended = [(futures[future], future.result()) for future in pool.completed(futures)]
    assert sorted(ended) == [(k, k * k) for k in range(20)]
    assert pool.notes == []


def test_calls_on_a_kept_object_run_in_order(pool):
    lists = [pool.keep(list, [start]) for start in range(3)]
    for k in range(30):
        lists[k % 3].submit("append", k)
    for start, kept in enumerate(lists):
        assert kept.submit("copy").result() == [start, *range(start, 30, 3)]


def test_arguments_are_copied_when_they_are_submitted(pool):
    numbers = [1]
    kept = pool.keep(lambda given: given, numbers)
    numbers.append(2)
    kept.submit("append", 3)
    assert (kept.submit("copy").result(), numbers) == ([1, 3], [1, 2])


def test_an_error_comes_back_with_its_traceback_and_the_object_lives_on(pool):
    kept = pool.keep(dict, {"a": 1})
    with pytest.raises(KeyError) as caught:
        kept.submit("pop", "b").result()
    assert "Traceback" in str(caught.value.__cause__)
    assert kept.submit("pop", "a").result() == 1


def test_a_failed_factory_fails_every_call(pool):
    kept = pool.keep(int, "seven")
    for _ in range(2):
        with pytest.raises(ValueError, match="seven"):
            kept.submit("bit_length").result()


def test_what_cannot_be_pickled_fails_only_its_own_call(pool):
    def raises_a_lock():
        raise ValueError("held", threading.Lock())

    assert isinstance(pool.submit(id, threading.Lock()).exception(), ModelError)
    assert "pickle" in str(pool.submit(threading.Lock).exception())
    assert "ValueError: ('held'" in str(pool.submit(raises_a_lock).exception())
    assert pool.submit(abs, -1).result() == 1


def test_limits_and_the_deadline_travel_with_a_call(pool, monkeypatch):
    def seen():
        return fw.limits.breakpoints, deadline.remaining()

    monkeypatch.setattr(fw.limits, "breakpoints", 7)
    with deadline.allow(1000):
        future = pool.submit(seen)
    fw.limits.breakpoints = 8
    breakpoints, left = future.result()
    assert breakpoints == 7 and 0 < left <= 998
    assert pool.submit(seen).result() == (8, math.inf)


def test_our_warnings_reach_the_caller(pool):
    with pytest.warns(fw.FoldwiseWarning, match="look"):
        pool.submit(warnings.warn, "look", fw.FoldwiseWarning).result()


def test_workers_start_when_needed_take_objects_in_turn_and_end_with_the_pool(capfd, caplog):
    caplog.set_level(logging.DEBUG, "foldwise")
    before = set(psutil.Process().children())
    with Pool(3) as pool:
        assert set(psutil.Process().children()) == before
        for stream in (1, 2):
            pool.submit(os.write, stream, b"noise").result()
        assert len(set(psutil.Process().children()) - before) == 1
        kept = [pool.keep(runner()) for _ in range(4)]
        pids = [each.submit("run", os.getpid).result() for each in kept]
    assert len(set(pids)) == 3 and pids[3] == pids[0]
    assert not any(map(psutil.pid_exists, pids))
    assert capfd.readouterr() == ("", "")
    assert f"Started worker {pids[0]}." in caplog.messages


def test_a_dead_worker_gives_its_real_error_and_is_replaced():
    def crash():
        print("the licence has expired", file=sys.stderr, flush=True)
        os._exit(3)

    with Pool(1, isolate=True) as pool:
        first, second = pool.keep(runner()), pool.keep(list)
        for future in (first.submit("run", crash), second.submit("copy")):
            with pytest.raises(WorkerDied, match="code 3.*the licence has expired"):
                future.result()
        assert pool.keep(list, "a").submit("copy").result() == ["a"]
        assert isinstance(second.submit("copy").exception(), WorkerDied)


def test_the_deadline_kills_only_the_worker_that_overruns():
    ticks = []
    with Pool(2, lambda: ticks.append(None)) as pool:
        stuck, idle = pool.keep(runner()), pool.keep(list, "a")
        pid = stuck.submit("run", os.getpid).result()
        ticks.clear()
        with deadline.allow(1), pytest.raises(deadline.OutOfTime):
            sleeping = stuck.submit("run", time.sleep, 600)
            list(pool.completed([sleeping]))
        assert ticks
        assert "at the deadline" in str(sleeping.exception())
        assert not psutil.pid_exists(pid)
        assert idle.submit("copy").result() == ["a"]


def test_no_work_begins_in_process_after_the_deadline():
    with Pool(1) as pool, deadline.allow(0):
        future = pool.submit(abs, -1)
        with pytest.raises(deadline.OutOfTime):
            future.result()
        assert future.cancelled()


def test_an_executor_takes_the_calls_and_stays_open():
    with ThreadPoolExecutor(3, thread_name_prefix="theirs") as threads:
        with Pool(1, executor=threads) as pool:
            name = pool.submit(lambda: threading.current_thread().name).result()
            assert name.startswith("theirs") and pool.size == 3
            assert pool.keep(list, "a").submit("copy").result() == ["a"]
        assert threads.submit(abs, -1).result() == 1
