import threading
from functools import partial

from salient_slam.ros.runtime.worker import Worker


def test_a_busy_worker_keeps_the_newest_jobs_and_each_only_once():
    busy, release, finished = threading.Event(), threading.Event(), threading.Event()
    done = []
    worker = Worker(3, lambda job: job())
    worker.submit(lambda: (busy.set(), release.wait()))
    busy.wait()
    jobs = [partial(done.append, number) for number in range(5)]
    for job in (*jobs, jobs[-1], finished.set):
        worker.submit(job)
    worker.submit_urgent(partial(done.append, "urgent"))
    release.set()
    finished.wait()
    worker.stop()
    assert (done, worker.dropped) == (["urgent", 3, 4], 3)


def test_handed_on_jobs_wait_for_the_next_job_and_push_none_out():
    done, finished = [], threading.Event()
    worker = Worker(1, lambda job: job())
    for number in range(5):
        worker.defer(lambda number=number: done.append(number))
    assert not done
    worker.submit(finished.set)
    assert finished.wait(60)
    worker.stop()
    assert (done, worker.dropped) == ([0, 1, 2, 3, 4], 0)
