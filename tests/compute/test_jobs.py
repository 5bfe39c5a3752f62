import queue
import threading

import numpy as np
import pytest
from epiphase import compute
from epiphase.compute.common import execution
from epiphase.compute.common.caching import cached_property
from epiphase.compute.common.results import Stage
from epiphase.compute.jobs import scheduler
from epiphase.compute.jobs.memory import MemoryCache
from epiphase.compute.jobs.recipe import Recipe
from epiphase.compute.jobs.scheduler import Owner
from epiphase.compute.jobs.service import Busy, Jobs
from epiphase.models import ModelError, load_model, parse_model

WAIT = 60


@pytest.fixture
def one_thread():
    before = compute.get_threads()
    compute.set_threads(1)
    yield
    compute.set_threads(before)


def until(condition):
    for _ in range(WAIT * 100):
        if condition():
            return
        threading.Event().wait(0.01)
    pytest.fail("The condition never held.")


def noting(order):
    """Stages that note their name when they get their turn."""

    def stages(name):
        order.append(name)
        yield Stage(name)

    return stages


def test_a_job_may_wait_inside_a_cached_property_that_another_job_needs():
    entered, released = threading.Event(), threading.Event()

    class Holder:
        def __init__(self, waits):
            self.waits = waits

        @cached_property
        def value(self):
            entered.set()
            return [released.wait(WAIT) if self.waits else released.set()]

    first = Holder(waits=True)
    thread = threading.Thread(target=lambda: first.value)
    thread.start()
    assert entered.wait(WAIT) and Holder(waits=False).value == [None]
    thread.join()
    assert first.value == [True] and first.value is first.value


def test_equal_requests_compute_once():
    runs, gate, jobs, news = [], threading.Event(), Jobs(), queue.Queue()

    def stages(value):
        runs.append(value)
        yield Stage("coarse", 0.5)
        gate.wait(WAIT)
        yield Stage("fine")

    leave = jobs.submit(Recipe(stages, 1), Owner(), lambda _: None)
    jobs.submit(Recipe(stages, 1), Owner(), news.put)
    assert news.get(timeout=WAIT).result == "coarse"
    leave()
    gate.set()
    assert news.get(timeout=WAIT) == Stage("fine", 1)
    assert jobs.result(Recipe(stages, 1)) == "fine" and runs == [1]
    assert jobs.result(Recipe(stages, 2)) == "fine" and runs == [1, 2]


def test_keys_follow_the_content_and_every_setting():
    model = load_model("influenza")

    def key(*args):
        return Recipe(compute.attractors, *args).key

    edited = parse_model(model.text.replace("c2*p", "0.9*c2*p"), model.name)
    assert key(model, 1) == key(parse_model(model.text, model.name), 1)
    assert (
        len(
            {
                key(model, 1),
                key(model, 2),
                key(edited, 1),
                key(model.with_params(r0=2), 1),
                key(model.with_start(x=0), 1),
            }
        )
        == 5
    )


def test_a_withdrawn_job_stops_inside_its_kernel():
    began, stopped, jobs = threading.Event(), threading.Event(), Jobs()

    def endless():
        began.set()
        try:
            yield Stage(compute.lyapunov(load_model("influenza"), duration=1e14))
        finally:
            stopped.set()

    withdraw = jobs.submit(Recipe(endless), Owner(), lambda _: None)
    assert began.wait(WAIT) and not stopped.wait(0.3)
    withdraw()
    assert stopped.wait(WAIT) and len(jobs) == 0


def test_a_long_job_is_pre_empted_inside_its_kernel_and_then_resumes(one_thread):
    jobs, model, controls, news = Jobs(), load_model("influenza"), queue.Queue(), queue.Queue()
    compute.lyapunov(model, duration=100)  # compiled, so that the long job never waits idle

    def endless():
        controls.put(scheduler.current_job())
        yield Stage(compute.lyapunov(model, duration=1e14))

    def brief():
        before = long_job.seconds_used
        threading.Event().wait(0.1)
        yield Stage((long_job.seconds_used - before, [request.job for request in scheduler._scheduler.waiting]))

    withdraw = jobs.submit(Recipe(endless), Owner(), lambda _: None)
    try:
        long_job = controls.get(timeout=WAIT)
        until(lambda: long_job.seconds_used > 0.5)
        assert [request.job for request in scheduler._scheduler.running] == [long_job]
        jobs.submit(Recipe(brief), Owner(), news.put)
        assert news.get(timeout=WAIT).result == (0, [long_job])
        paused_at = long_job.seconds_used
        until(lambda: long_job.seconds_used > paused_at + 0.1)
    finally:
        withdraw()


def test_without_a_scheduler_an_analysis_spreads_once_and_can_be_stopped():
    both, stop = threading.Barrier(2), threading.Event()

    def on_its_own_thread(item):
        both.wait(WAIT)
        return item, execution.spare_threads()

    with execution.executing(execution.Threads(limit=2, stops=[stop])):
        assert execution.parallel_map(on_its_own_thread, "abcd") == [(item, 1) for item in "abcd"]
        with pytest.raises(ZeroDivisionError):
            execution.parallel_map(lambda item: 1 / item, [1, 0, 2])
        threading.Timer(0.1, stop.set).start()
        with pytest.raises(execution.Cancelled):
            compute.lyapunov(load_model("influenza"), duration=1e14)


def test_first_pictures_go_first_and_then_the_least_served_user(one_thread, monkeypatch):
    monkeypatch.setattr(scheduler, "_STARVATION_SECONDS", WAIT)
    order, jobs, now = [], Jobs(), scheduler._scheduler.virtual_time

    requests = [
        ("heavy user", scheduler.REFINING, 9),
        ("gallery", scheduler.BACKGROUND, 0),
        ("light user", scheduler.REFINING, 3),
        ("first", scheduler.FIRST, 20),
    ]
    with scheduler.scheduled(scheduler.JobControl()):
        for name, rank, used in requests:
            jobs.submit(Recipe(noting(order), name, rank=rank), Owner(now + used), lambda _: None)
        until(lambda: len(scheduler._scheduler.waiting) == 4)
    until(lambda: len(order) == 4)
    assert order == ["first", "light user", "heavy user", "gallery"]


def test_work_that_waited_for_a_result_goes_before_equals(one_thread, monkeypatch):
    monkeypatch.setattr(scheduler, "_STARVATION_SECONDS", WAIT)
    order, jobs, now, gate = [], Jobs(), scheduler._scheduler.virtual_time, threading.Event()

    def resuming():
        with scheduler.awaiting_result():
            order.append("waiting")
            gate.wait(WAIT)
        order.append("resumed")
        yield Stage(1)

    def fresh():
        order.append("fresh")
        yield Stage(1)

    jobs.submit(Recipe(resuming), Owner(now + 20), lambda _: None)
    until(lambda: order)
    with scheduler.scheduled(scheduler.JobControl()):
        jobs.submit(Recipe(fresh), Owner(now), lambda _: None)
        gate.set()
        until(lambda: len(scheduler._scheduler.waiting) == 2)
    until(lambda: len(order) == 3)
    assert order == ["waiting", "resumed", "fresh"]


@pytest.mark.parametrize(
    ("rank", "stale_after", "expected"),
    [
        (scheduler.FIRST, WAIT, ["older", "newer"]),
        (scheduler.FIRST, 0, ["newer", "older"]),
        (scheduler.REFINING, 0, ["older", "newer"]),
    ],
)
def test_equals_go_in_turn_but_for_stale_first_pictures(one_thread, monkeypatch, rank, stale_after, expected):
    monkeypatch.setattr(scheduler, "_STALE_SECONDS", stale_after)
    monkeypatch.setattr(scheduler, "_STARVATION_SECONDS", WAIT)
    order, jobs, now = [], Jobs(), scheduler._scheduler.virtual_time

    with scheduler.scheduled(scheduler.JobControl()):
        for count, name in enumerate(("older", "newer"), 1):
            jobs.submit(Recipe(noting(order), name, rank=rank), Owner(now + 5), lambda _: None)
            until(lambda count=count: len(scheduler._scheduler.waiting) == count)
    until(lambda: len(order) == 2)
    assert order == expected


def test_the_pictures_of_one_move_are_served_together(one_thread, monkeypatch):
    monkeypatch.setattr(scheduler, "_STARVATION_SECONDS", WAIT)
    order, jobs, now = [], Jobs(), scheduler._scheduler.virtual_time
    mover = Owner(now + 5)

    def costly(name):
        order.append(name)
        mover.seconds_used += 100
        yield Stage(name)

    with scheduler.scheduled(scheduler.JobControl()):
        jobs.submit(Recipe(noting(order), "other user"), Owner(now + 50), lambda _: None)
        for name in ("diagram", "basins"):
            jobs.submit(Recipe(costly, name), mover, lambda _: None)
        until(lambda: len(scheduler._scheduler.waiting) == 3)
    until(lambda: len(order) == 3)
    assert order == ["diagram", "basins", "other user"]


def test_what_a_first_picture_asks_for_goes_before_equals(one_thread, monkeypatch):
    monkeypatch.setattr(scheduler, "_STARVATION_SECONDS", WAIT)
    order, jobs, now = [], Jobs(), scheduler._scheduler.virtual_time

    with scheduler.scheduled(scheduler.JobControl(Owner(now + 20))):
        jobs.submit(Recipe(noting(order), "other user"), Owner(now), lambda _: None)
        until(lambda: scheduler._scheduler.waiting)
        monkeypatch.setitem(execution._settings, "threads", 0)  # until both jobs wait
        opener = threading.Thread(
            target=lambda: (until(lambda: len(scheduler._scheduler.waiting) == 2), open_one_turn())
        )
        opener.start()
        jobs.result(Recipe(noting(order), "asked for"))
    until(lambda: len(order) == 2)
    assert order == ["asked for", "other user"]


@pytest.mark.parametrize("rank", [scheduler.FIRST, scheduler.REFINING, scheduler.BACKGROUND])
def test_what_a_job_asks_for_is_no_more_urgent_than_it_is(rank):
    jobs, news = Jobs(), queue.SimpleQueue()

    def inner():
        yield Stage(scheduler.current_job().rank)

    def outer():
        yield Stage(jobs.result(Recipe(inner)))

    jobs.submit(Recipe(outer, rank=rank), Owner(), news.put)
    assert news.get(timeout=WAIT).result == rank


def open_one_turn():
    with scheduler._scheduler.lock:
        compute.set_threads(1)
        scheduler._scheduler.grant()


@pytest.mark.parametrize(("slice_seconds", "expected"), [(WAIT, ["running", "waiting"]), (0, ["waiting", "running"])])
def test_a_job_gives_way_to_an_equal_only_after_its_slice(one_thread, monkeypatch, slice_seconds, expected):
    monkeypatch.setattr(scheduler, "_FIRST_SLICE_SECONDS", slice_seconds)
    for name in ("_STARVATION_SECONDS", "_FIRST_PICTURE_SECONDS"):
        monkeypatch.setattr(scheduler, name, WAIT)
    order, jobs, now = [], Jobs(), scheduler._scheduler.virtual_time

    def waiting():
        order.append("waiting")
        yield Stage(1)

    with scheduler.scheduled(scheduler.JobControl(Owner(now + 20))):
        jobs.submit(Recipe(waiting), Owner(now), lambda _: None)
        until(lambda: scheduler._scheduler.waiting)
        threading.Event().wait(0.01)  # a job looks up at most every 2 ms
        execution.pause()
        order.append("running")
    until(lambda: len(order) == 2)
    assert order == expected


def test_an_instant_picture_needs_no_free_turn_and_others_stand_still_for_it(one_thread, monkeypatch):
    for name in ("_MOST_HELD_BACK_SECONDS", "_INSTANT_SECONDS"):
        monkeypatch.setattr(scheduler, name, WAIT)
    order, began = [], threading.Event()

    def instant():
        began.set()
        threading.Event().wait(0.1)
        order.append("instant")
        yield Stage(1)

    with scheduler.scheduled(scheduler.JobControl()):
        Jobs().submit(Recipe(instant, rank=scheduler.INSTANT), Owner(), lambda _: None)
        assert began.wait(WAIT)
        execution.pause()
        order.append("other")
    assert order == ["instant", "other"]


def test_only_other_peoples_waiting_jobs_make_a_crowd(one_thread):
    jobs, me, answers, asked = Jobs(), Owner(), queue.Queue(), queue.Queue()

    def answering():
        while asked.get(timeout=WAIT):
            answers.put(scheduler.others_are_waiting())
        yield Stage(None)

    jobs.submit(Recipe(answering), me, lambda _: None)
    seen = []
    for waiting, owner in enumerate((None, me, Owner())):
        if owner:
            jobs.submit(Recipe(noting([]), waiting), owner, lambda _: None)
            until(lambda waiting=waiting: len(scheduler._scheduler.waiting) == waiting)
        asked.put(True)
        seen.append(answers.get(timeout=WAIT))
    asked.put(False)
    until(lambda: not len(jobs))
    assert seen == [False, False, True]


def test_errors_reach_the_listener_and_are_not_cached():
    attempts, jobs = [], Jobs()

    def failing():
        attempts.append(1)
        raise ModelError("No.")
        yield

    for count in (1, 2):
        with pytest.raises(ModelError, match="No"):
            jobs.result(Recipe(failing))
        assert len(attempts) == count


def test_a_full_queue_refuses_clearly():
    gate, jobs, news = threading.Event(), Jobs(most_jobs=1), []

    def stages(_):
        gate.wait(WAIT)
        yield Stage(1)

    jobs.submit(Recipe(stages, 1), Owner(), lambda _: None)
    jobs.submit(Recipe(stages, 2), Owner(), news.append)
    gate.set()
    assert isinstance(news[0], Busy) and "limit of 1" in str(news[0])


def test_the_cache_is_bounded_in_bytes_and_forgets_the_least_used():
    cache = MemoryCache(2_500_000)
    cache.put("a", {"view": np.zeros(125_000)[:5]})
    cache.put("b", (np.zeros(125_000),))
    cache.get("a")
    cache.put("c", np.zeros(125_000))
    cache.put("too large", np.zeros(500_000))
    assert [cache.get(key) is not None for key in ("a", "b", "c", "too large")] == [True, False, True, False]
    assert 2_000_000 < cache.size < 2_010_000
