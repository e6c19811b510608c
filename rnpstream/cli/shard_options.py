"""The options for shards on Ray."""

from __future__ import annotations

import re
from contextlib import closing
from typing import TYPE_CHECKING

import click

from rnpstream.cli import values
from rnpstream.cli.frame import Parsed, bundle, given, option
from rnpstream.cluster.options import DEFAULT_TIMEOUT, LOCAL, Sharding
from rnpstream.errors import UsageError
from rnpstream.times import SECOND

if TYPE_CHECKING:
    from rnpstream.engine.shards import OpenShards

_MOST_SHARDS = 1024


def _address(text: str) -> str:
    found = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})", text, re.ASCII)
    if text != LOCAL and not (found and 0 < int(found[1]) < 65536):
        raise UsageError(f"{text!r} is not `{LOCAL}`, or HOST:PORT as `ray start --address` takes")
    return text


@bundle(
    "shards",
    "Shards",
    option("--shards", type=values.COUNT, help="Spread users over N Ray actors."),
    option(
        "--ray",
        type=Parsed("ADDRESS", _address),
        help=f"HOST:PORT of the Ray cluster's head, or `{LOCAL}` to start one on this machine.",
    ),
    option(
        "--shard-cpus",
        type=values.COUNT,
        help="The CPUs and threads of each shard. Default: 1, or less if the cluster has too few.",
    ),
    option(
        "--shard-timeout",
        type=values.DURATION,
        default=f"{DEFAULT_TIMEOUT}s",
        help="A shard that owes an answer and shows no sign of work for D is lost. "
        f"Default: {DEFAULT_TIMEOUT}s.",
    ),
)
def shard_options(
    shards: int | None, ray: str | None, shard_cpus: int | None, shard_timeout: int
) -> OpenShards | None:
    if ray is None:
        if (shards or 1) > 1:
            raise UsageError(f"--shards needs --ray ADDRESS, or --ray {LOCAL}")
        if given("shard_cpus") or given("shard_timeout"):
            raise UsageError("--shard-cpus and --shard-timeout need --ray")
        return None
    if shards is None or shards > _MOST_SHARDS:
        raise UsageError(f"--ray needs --shards N, from 1 to {_MOST_SHARDS}")
    if shard_timeout < SECOND:
        raise UsageError("--shard-timeout must be at least 1s")
    from rnpstream.cluster.shards import Cluster

    cluster = Cluster(Sharding(ray, shards, shard_cpus, shard_timeout / SECOND))
    return click.get_current_context().with_resource(closing(cluster)).open
