"""The variables that say which GPUs a process may use.

NVIDIA's runtime reads CUDA's. On AMD, ROCR's chooses among the machine's devices, and then HIP's,
or else CUDA's, among those. SLURM may set ROCR's alone, which Ray refuses, and Ray assigns only one
of the three. So a private Ray sees none of them, and only counts the devices.
"""

from collections.abc import Mapping, Sequence

CUDA, HIP, ROCR = VARIABLES = (
    "CUDA_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "ROCR_VISIBLE_DEVICES",
)
# This holds, as JSON, the values of those variables when a private Ray node was started.
VISIBLE = "BNB_RAY_VISIBLE_GPUS"


def count(variables: Mapping[str, str]) -> int | None:
    """The number of GPUs that the `variables` show, or None if they do not say."""
    counts = [len(_devices(variables[name])) for name in VARIABLES if name in variables]
    return min(filter(None, counts), default=0) if counts else None


def share(variables: Mapping[str, str], indices: Sequence[int]) -> dict[str, str]:
    """The variables that show only the GPUs at these `indices`, which count from 0."""
    lists = {
        name: _devices(variables[name]) for name in VARIABLES if _devices(variables.get(name, ""))
    }
    if ROCR in lists and len(lists) > 1:
        # The others count within ROCR's list, which therefore stays whole.
        lists.setdefault(HIP, [str(index) for index in range(len(lists[ROCR]))])
        del lists[ROCR]
    return {name: ",".join(devices[i] for i in indices) for name, devices in lists.items()}


def acceptable_to_ray(variables: Mapping[str, str]) -> dict[str, str]:
    """The variables to add before Ray is imported, so that it accepts the same GPUs."""
    if ROCR not in variables or HIP in variables:
        return {}
    return {HIP: ",".join(map(str, range(len(_devices(variables[ROCR])))))}


def _devices(listed: str) -> list[str]:
    return [name for name in listed.split(",") if name not in ("", "-1", "NoDevFiles")]
