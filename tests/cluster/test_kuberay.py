"""What can be checked of the KubeRay example without Kubernetes. Nothing is started."""

import shlex

import yaml

from rnpstream.cli.commands.run import run
from rnpstream.version import VERSION
from tests.support.deploy_files import check, documents
from tests.support.ray_nodes import require_ray

CLUSTER, POLICY, DAEMON, SERVICE = documents("kuberay/rnpstream.yaml")
[WORKERS] = CLUSTER["spec"]["workerGroupSpecs"]
GROUPS = [CLUSTER["spec"]["headGroupSpec"], WORKERS]
PODS = [owner["template"] for owner in [*GROUPS, DAEMON["spec"]]]
JOIN, RUN = map(
    shlex.split, PODS[2]["spec"]["containers"][0]["args"][0].replace("\\\n", "").splitlines()
)


def test_all_but_rays_own_fields_fit_the_schemas_of_kubernetes(tmp_path):
    pods = [
        {"apiVersion": "v1", "kind": "Pod", **pod, "metadata": {"name": "ray"}} for pod in PODS[:2]
    ]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all([*pods, POLICY, DAEMON, SERVICE]))
    assert check("kubernetes-validate", "--strict", tmp_path / "all.yaml").count("passed") == 5


def test_all_pods_run_this_version_behind_the_policy():
    for pod in PODS:
        assert pod["spec"]["containers"][0]["image"] == f"rnpstream:{VERSION}-ray"
        guarded = POLICY["spec"]["podSelector"]["matchLabels"]
        assert guarded.items() <= pod["metadata"]["labels"].items()


def test_the_daemons_service_is_defined_and_selects_its_pod():
    assert SERVICE["metadata"]["name"] == DAEMON["spec"]["serviceName"]
    assert SERVICE["spec"]["selector"] == DAEMON["spec"]["selector"]["matchLabels"]


def test_ray_knows_the_options_that_it_is_started_with():
    require_ray()
    from ray.scripts.scripts import start

    lines = [[f"--{key}={value}" for key, value in g["rayStartParams"].items()] for g in GROUPS]
    parsed = [start.make_context("start", line).params for line in [*lines, JOIN[2:]]]
    assert [params["num_cpus"] for params in parsed] == [0, 2, 0]


def test_the_daemon_asks_for_a_shard_on_each_worker():
    params = run.make_context("run", RUN[3:]).params
    assert params["shards"] == WORKERS["replicas"]
    assert params["shard_cpus"] == int(WORKERS["rayStartParams"]["num-cpus"])
