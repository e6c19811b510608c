"""Functions to call on a shard. Actors import them from here."""

import os
import signal
import threading
import time

from rnpstream.mining import parallel


def echo(shard, *values):
    return values


def flags(shard, array):
    return array.flags.writeable, array.flags.aligned, array.flags.c_contiguous


def users(shard):
    names = shard.store.users
    return names[names.in_use().nonzero()[0]]


def fail(shard, error):
    if error:
        raise error


def whereabouts(shard):
    import ray

    context = ray.get_runtime_context()
    cpus = context.get_assigned_resources()["CPU"]
    return {"node": context.get_node_id(), "cpus": cpus, "threads": parallel.threads}


def work(shard, seconds, elsewhere=False):
    """Keep a CPU busy, if `elsewhere` on a counting thread while this one waits."""

    def spin(part=1, parts=2):
        end = time.monotonic() + seconds * part
        while time.monotonic() < end:
            pass

    if elsewhere:
        parallel._pool(os.getpid()).submit(spin).result()
    else:
        spin()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def freeze():
    os.kill(os.getpid(), signal.SIGSTOP)


def block():
    threading.Event().wait(120)


def after(shard, mishap, function, *arguments):
    """The call does its work, and then something may keep it from answering."""
    answer = function(shard, *arguments)
    if mishap:
        mishap()
    return answer
