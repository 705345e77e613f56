import threading
from functools import partial

from salient_slam.nodes.worker import Worker


def test_a_busy_worker_keeps_the_newest_jobs_and_each_only_once():
    busy, release, finished = threading.Event(), threading.Event(), threading.Event()
    done = []
    worker = Worker(3, lambda job: job())
    worker.submit(lambda: (busy.set(), release.wait()))
    busy.wait()
    jobs = [partial(done.append, number) for number in range(5)]
    for job in (*jobs, jobs[-1], finished.set):
        worker.submit(job)
    worker.demand(partial(done.append, "demanded"))
    release.set()
    finished.wait()
    worker.stop()
    assert (done, worker.dropped) == (["demanded", 3, 4], 3)
