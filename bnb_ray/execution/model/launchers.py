"""The variables with which a model's `mpirun` or `srun` keeps to its evaluation's share."""

import itertools
import math
import re
from collections.abc import Mapping

from bnb_ray.execution.model.environment import CPUS

# Our SLURM jobs set this to the nodes that one Ray node stands for, with their CPUs, as in
# `n1:32,n2:32`.
NODES = "BNB_RAY_NODES"
# This keeps the job's own `SLURM_MPI_TYPE`, which the step that starts a Ray node overwrites.
MPI_TYPE = "BNB_RAY_MPI_TYPE"
# Open MPI 4 and 5, Intel MPI and MVAPICH would each bind all evaluations to the same first cores.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
    "MV2_ENABLE_AFFINITY": "0",
}
# These variables describe the tasks of the job or of our own step. The model's `srun` would take
# them as its options.
_OF_TASKS = re.compile(
    r"SLURM_(NTASKS.*|NPROCS|NNODES|TASKS_PER_NODE|CPUS_PER_TASK|TRES_PER_TASK|STEP_?ID|STEP_.*"
    r"|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|(CPU|MEM)_BIND.*|DISTRIBUTION|OVERLAP|EXPORT_ENV"
    r"|LAUNCH_NODE_IPADDR|SRUN_COMM_.*)|SRUN_CPUS_PER_TASK|PMIX?_(FD|RANK|SIZE|JOBID|NAMESPACE)"
)


def for_launchers(variables: Mapping[str, str], cpus: int | None, gpus: float) -> dict[str, str]:
    """The environment of an evaluation that has these `cpus` and `gpus`, beside others."""
    variables = {**_UNBOUND, **variables, CPUS: str(cpus or 1)}
    if NODES in variables:
        nodes = [each.rpartition(":") for each in variables[NODES].split(",")]
        return _in_job(variables, {name: int(count) for name, _, count in nodes}, cpus or 1, gpus)
    if cpus and "SLURM_JOB_ID" in variables and "SLURMD_NODENAME" in variables:
        # The user's own step may hold all of the job's CPUs.
        overlap = {"SLURM_OVERLAP": "1"} if "SLURM_STEP_ID" in variables else {}
        return _in_job(variables, {variables["SLURMD_NODENAME"]: cpus}, cpus, gpus) | overlap
    return variables


def _in_job(job: dict[str, str], nodes: dict[str, int], cpus: int, gpus: float) -> dict[str, str]:
    """The variables of a SLURM `job`, changed to describe only one evaluation's share.

    `mpirun` takes its hosts from them, and `srun` then asks for CPUs that no other step has.
    """
    variables = {name: value for name, value in job.items() if not _OF_TASKS.fullmatch(name)}
    if MPI_TYPE in variables:
        variables.pop("SLURM_MPI_TYPE", None)
        variables |= {"SLURM_MPI_TYPE": kind} if (kind := variables.pop(MPI_TYPE)) else {}
    slots = list(nodes.values()) if len(nodes) > 1 else [cpus]
    needed = 1 + sum(total < cpus for total in itertools.accumulate(slots))
    variables |= {
        "SLURM_NODELIST": ",".join(nodes),
        "SLURM_TASKS_PER_NODE": ",".join(map(str, slots)),
        "SLURM_NNODES": str(needed),
        "SLURM_JOB_NUM_NODES": str(needed),
        "SLURM_NTASKS": str(cpus),
    }
    if len(nodes) > 1:
        # These nodes are the evaluation's alone, so its steps may take all of them.
        return variables | {"SLURM_JOB_NODELIST": ",".join(nodes)}
    # A step would otherwise take all that the job has on its node, and keep the others waiting.
    for name in ("SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU"):
        variables.pop(name, None)
    step = {"SLURM_EXACT": "1", "SLURM_MEM_PER_NODE": "0"}
    step["SLURM_GRES"] = f"gpu:{math.ceil(gpus)}" if gpus else "none"
    return {"HYDRA_BOOTSTRAP": "fork", "I_MPI_HYDRA_BOOTSTRAP": "fork", **variables, **step}
