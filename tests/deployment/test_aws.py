"""cluster.yaml and the stack that it needs. Nothing here reaches a provider."""

import json
import subprocess
import sys
import tomllib
from importlib import resources
from pathlib import Path

import jsonschema
import pytest

from beatssl.distributed.placement import NODE_LABEL
from beatssl.distributed.resources import (
    Capacity,
    check_job,
    plan_data_stage,
    plan_decoders,
    plan_prepare,
    plan_training,
)
from beatssl.pipeline.steps import separator_of
from beatssl.workflow.context import Context
from tests.deployment.files import FULL_RUNS, JOBS, ROOT, loaded, read

CLUSTER = read(ROOT / "cluster.yaml")
TYPES = CLUSTER["available_node_types"]
STACK = read(JOBS / "aws_stack.yaml")
NODES = f"cluster.nodes={ROOT / 'cluster.yaml'}"
HEAD_ALONE = Capacity(0, 0, 0, (0,), embedded=False)


def of_type(kind):
    return {n: r["Properties"] for n, r in STACK["Resources"].items() if r["Type"] == kind}


def test_the_file_follows_the_installed_rays_schema():
    schema = json.loads((resources.files("ray") / "autoscaler/ray-schema.json").read_text())
    assert [
        error.message for error in jsonschema.Draft7Validator(schema).iter_errors(CLUSTER)
    ] == []


def test_every_node_wants_the_token():
    assert CLUSTER["auth_mode"] == "token"
    assert "RAY_AUTH" not in json.dumps(CLUSTER)  # neither switched off again nor written down


def test_no_port_is_open_outside_the_cluster():
    # Ray opens SSH to every address for any node type that names no group.
    assert all(kind["node_config"]["SecurityGroupIds"] == ["sg-REPLACE"] for kind in TYPES.values())
    assert "security_group" not in CLUSTER["provider"]
    assert "ssm start-session" in CLUSTER["auth"]["ssh_proxy_command"]
    assert "--dashboard-host=127.0.0.1" in CLUSTER["head_start_ray_commands"][-1]
    (group,) = of_type("AWS::EC2::SecurityGroup").values()
    (rule,) = of_type("AWS::EC2::SecurityGroupIngress").values()
    assert "SecurityGroupIngress" not in group and not any("Cidr" in key for key in rule)
    handed_out = STACK["Outputs"]["SecurityGroup"]["Value"]
    assert rule["SourceSecurityGroupId"] == rule["GroupId"] == handed_out


def test_nodes_reach_a_private_bucket_through_their_profiles():
    (bucket,) = of_type("AWS::S3::Bucket").values()
    assert list(bucket["PublicAccessBlockConfiguration"].values()) == [True] * 4
    profiles = of_type("AWS::IAM::InstanceProfile").values()
    roles = {profile["InstanceProfileName"]: profile["Roles"][0]["Ref"] for profile in profiles}
    for name, kind in TYPES.items():
        node = kind["node_config"]
        role = of_type("AWS::IAM::Role")[roles[node["IamInstanceProfile"]["Name"]]]
        assert {"Ref": "UseBucket"} in role["ManagedPolicyArns"]
        assert ("ec2:RunInstances" in json.dumps(role)) == (name == CLUSTER["head_node_type"])
        assert node["MetadataOptions"] == {"HttpTokens": "required"}
    assert f'ray-cluster-name": "{CLUSTER["cluster_name"]}"' in json.dumps(STACK)


def test_workers_start_from_zero_and_only_cpu_workers_are_spot():
    spot = [name for name, kind in TYPES.items() if "InstanceMarketOptions" in kind["node_config"]]
    assert spot == ["cpu"] and TYPES["head"]["resources"] == {"CPU": 0}
    assert not any(kind.get("min_workers") for kind in TYPES.values())
    assert CLUSTER["max_workers"] == sum(kind["max_workers"] for kind in TYPES.values())


@pytest.mark.parametrize("name", FULL_RUNS)
def test_each_full_run_fits_the_nodes(name, models):
    job = loaded(name, models, NODES)
    separator = separator_of(Context(job, None).views)
    check_job(job, HEAD_ALONE, separator)
    if "pretrain" in job.plan:
        spot = TYPES["cpu"]["resources"]["CPU"] * TYPES["cpu"]["max_workers"]
        assert plan_prepare(job.cluster, HEAD_ALONE, separator).cpus == spot
        plan = plan_training(job, HEAD_ALONE)  # with its feeders, it needs the GPU node alone
        cpus = plan.workers * plan.cpus_per_worker + plan.pools.cpus
        assert plan.use_gpu and cpus <= TYPES["gpu"]["resources"]["CPU"]
        assert plan.pools.avoid == TYPES["cpu"]["labels"][NODE_LABEL]
        preparing = plan_prepare(job.cluster, HEAD_ALONE, separator)
        assert preparing.avoid == TYPES["gpu"]["labels"][NODE_LABEL]


def test_only_what_pip_installs_is_mounted():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    needed |= {*project["project"]["license-files"]}
    needed |= {*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]}
    assert CLUSTER["file_mounts"] == {f"~/checkout/{name}": name for name in needed}


@pytest.mark.slow
def test_cfn_lint_passes_the_stack():
    linter = Path(sys.executable).with_name("cfn-lint")
    command = [linter, "--regions", CLUSTER["provider"]["region"], "--", JOBS / "aws_stack.yaml"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_labelling_uses_the_cores_of_the_gpu_node_and_starts_no_other(models):
    job = loaded("full_rhythm.yaml", models, NODES)
    actors, share = plan_data_stage(job, HEAD_ALONE, runs_network=True)
    cpus = actors + plan_decoders(job, HEAD_ALONE, actors, share)
    assert share == 0.5 and cpus >= 0.9 * TYPES["gpu"]["resources"]["CPU"]
    assert HEAD_ALONE.at_largest(job.cluster).avoided(cpus + 1, actors * share) == "cpu"


def test_nodes_can_compile_and_install_spleeter_only_when_asked():
    commands, image = " ".join(CLUSTER["setup_commands"]), (JOBS / "Dockerfile").read_text()
    assert {"gcc", "gcc-c++", "python3.11-devel"} <= set(commands.split())
    assert "g++" in image.split() and "FROM python:" in image  # which has Python.h
    assert "spleeter" not in commands and "ARG SPLEETER=no" in image
