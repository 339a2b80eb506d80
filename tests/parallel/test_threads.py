import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

import napari_scs as scs
from napari_scs.parallel.threads import beside, one_blas_thread, parallel_map, run_all, serial


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("NAPARI_SCS_THREADS", "2")


def test_blas_gets_its_threads_back_whichever_task_ends_last():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with one_blas_thread():
            first_in.set()
            second_in.wait()
        first_out.set()

    with one_blas_thread():
        pass
    before = threadpool_info()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(first)
        first_in.wait()
        with one_blas_thread():
            second_in.set()
            first_out.wait()
            assert min(each["num_threads"] for each in threadpool_info()) == 1
        assert threadpool_info() == before


def test_cancelling_reaches_the_loops_inside_a_tile():
    done = []

    def stop(*_):
        raise scs.Cancelled

    def tile(_):
        parallel_map(lambda _: done.append(time.sleep(0.01)), range(2000))

    with pytest.raises(scs.Cancelled):
        parallel_map(tile, range(2), stop)
    assert len(done) < 2000


def test_a_slow_item_does_not_hold_back_the_rest():
    last_began = threading.Event()

    def work(item):
        if item == 29:
            last_began.set()
        return item if item else last_began.wait(20)

    assert parallel_map(work, range(30)) == [True, *range(1, 30)]


def test_an_idle_thread_helps_a_tile_unless_the_caller_brings_its_own():
    def threads_used(wait):
        both, used = threading.Barrier(2 if wait else 1), set()
        run_all([lambda: (both.wait(20), time.sleep(0.01), used.add(threading.get_ident()))] * 4)
        return len(used)

    assert parallel_map(lambda slow: slow and threads_used(True), [True, False]) == [2, False]
    with serial():
        assert parallel_map(threads_used, [False, False]) == [1, 1]


def test_work_beside_runs_at_once_unless_the_caller_brings_its_own_threads():
    both = threading.Barrier(2, timeout=20)
    main, side = beside(lambda: (both.wait(), "main"), lambda: (both.wait(), "side"))
    assert (main[1], side[1]) == ("main", "side")
    with serial():
        assert beside(threading.get_ident, threading.get_ident) == (threading.get_ident(),) * 2


def test_work_beside_waits_for_no_busy_thread():
    busy, release = threading.Barrier(3, timeout=20), threading.Event()
    with ThreadPoolExecutor(1) as other:
        job = other.submit(parallel_map, lambda _: (busy.wait(), release.wait(20))[1], range(2))
        busy.wait()
        assert beside(int, threading.get_ident) == (0, threading.get_ident())
        release.set()
        assert job.result() == [True, True]


@pytest.mark.parametrize("order", [1, -1])
def test_an_error_on_either_side_is_raised_once_both_have_ended(order):
    both, ended = threading.Barrier(2, timeout=20), []

    def fail():
        both.wait()
        raise OSError("unreadable")

    def work():
        both.wait()
        ended.append(time.sleep(0.05))

    with pytest.raises(OSError, match="unreadable"):
        beside(*(fail, work)[::order])
    assert ended
