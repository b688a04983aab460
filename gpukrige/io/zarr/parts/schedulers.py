"""What batch schedulers and MPI launchers tell a process in its environment."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from gpukrige.errors import KrigingError

Environment = Mapping[str, str]


@dataclass(frozen=True)
class ArrayTask:
    """One task of a job array."""

    scheduler: str
    index: int
    """The scheduler's own number for the task."""
    indices: range | None = None
    """Those of all tasks, if the scheduler tells them and they are evenly spaced."""
    count: int | None = None
    last: int | None = None
    from_zero: bool = False
    """Whether every array of this scheduler starts at 0."""
    assumption: str = ""
    """What `indices` takes for granted."""


@dataclass(frozen=True)
class MpiRank:
    """One of the processes that a launcher has started together."""

    launcher: str
    index: int
    """It counts from 0."""
    count: int | None


def array_task_in(environment: Environment) -> ArrayTask | None:
    """Slurm comes first, because its wrappers for other schedulers set their variables too."""
    for read in (_slurm_task, _grid_engine_task, _lsf_task, _pbs_task, _aws_task):
        if (task := read(environment)) is not None:
            return task
    return None


def rank_in(environment: Environment) -> MpiRank | None:
    """MPI comes first, because mpirun may start its daemons with srun, whose variables the ranks inherit."""
    if (index := _number(environment, "OMPI_COMM_WORLD_RANK")) is not None:
        return MpiRank("Open MPI", index, _number(environment, "OMPI_COMM_WORLD_SIZE"))
    if (index := _number(environment, "PMI_RANK")) is not None:
        return MpiRank("MPI", index, _number(environment, "PMI_SIZE"))
    srun_serves_pmix = environment.get("PMIX_NAMESPACE", "").startswith("slurm.")
    if (index := _number(environment, "PMIX_RANK")) is not None and not srun_serves_pmix:
        return MpiRank("PMIx", index, None)
    # A batch script has SLURM_PROCID and SLURM_NTASKS too, although it runs only once.
    count = _number(environment, "SLURM_STEP_NUM_TASKS")
    if count is not None and not _step_is_inherited(environment):
        if (index := _number(environment, "SLURM_PROCID")) is None:
            raise KrigingError("SLURM_PROCID is not set, so this process has no rank. Give the part as I/N.")
        return MpiRank("srun", index, count)
    if (index := _number(environment, "AWS_BATCH_JOB_NODE_INDEX")) is not None:
        return MpiRank("AWS Batch", index, _number(environment, "AWS_BATCH_JOB_NUM_NODES"))
    return None


def _step_is_inherited(environment: Environment) -> bool:
    """A batch script keeps the SLURM_STEP_ variables of the step that submitted it.

    Slurm describes the script itself as the only task of node 0, which contradicts most such steps.
    """
    if (environment.get("SLURM_NODEID"), environment.get("SLURM_GTIDS")) != ("0", "0"):
        return False
    tasks_by_node = environment.get("SLURM_STEP_TASKS_PER_NODE", "1")  # such as 2(x3),1
    tasks_on_first_node = re.split("[(,]", tasks_by_node)[0]
    step_nodes = _number(environment, "SLURM_STEP_NUM_NODES") or 1
    job_nodes = _number(environment, "SLURM_JOB_NUM_NODES") or step_nodes
    return tasks_on_first_node != "1" or step_nodes > job_nodes


def _slurm_task(environment: Environment) -> ArrayTask | None:
    index = _number(environment, "SLURM_ARRAY_TASK_ID")
    if index is None:
        return None
    first = _number(environment, "SLURM_ARRAY_TASK_MIN")
    last = _number(environment, "SLURM_ARRAY_TASK_MAX")
    count = _number(environment, "SLURM_ARRAY_TASK_COUNT")
    if first is None or last is None or count is None:
        return ArrayTask("Slurm", index)
    indices = range(first, last + 1, _number(environment, "SLURM_ARRAY_TASK_STEP") or 1)
    evenly_spaced = len(indices) == count and index in indices and last in indices
    return ArrayTask("Slurm", index, indices if evenly_spaced else None, count, last)


def _grid_engine_task(environment: Environment) -> ArrayTask | None:
    if environment.get("SGE_TASK_ID") == "undefined":  # in a job that is no array
        return None
    index = _number(environment, "SGE_TASK_ID")
    if index is None:
        return None
    first = _number(environment, "SGE_TASK_FIRST")
    last = _number(environment, "SGE_TASK_LAST")
    if first is None or last is None:
        return ArrayTask("Grid Engine", index)
    indices = range(first, last + 1, _number(environment, "SGE_TASK_STEPSIZE") or 1)
    return _task_among("Grid Engine", index, indices)


def _lsf_task(environment: Environment) -> ArrayTask | None:
    index = _number(environment, "LSB_JOBINDEX")
    if not index:  # It is 0 in a job that is no array.
        return None
    last = _number(environment, "LSB_JOBINDEX_END")
    if not last:
        return ArrayTask("LSF", index)
    step = _number(environment, "LSB_JOBINDEX_STEP") or 1
    first = (index - 1) % step + 1
    assumption = f"LSF does not tell where an array starts, so this one is taken to start at {first}"
    return _task_among("LSF", index, range(first, last + 1, step), assumption=assumption)


def _pbs_task(environment: Environment) -> ArrayTask | None:
    for scheduler, name in (("PBS", "PBS_ARRAY_INDEX"), ("Torque", "PBS_ARRAYID")):
        if (index := _number(environment, name)) is not None:
            return ArrayTask(scheduler, index)
    return None


def _aws_task(environment: Environment) -> ArrayTask | None:
    index = _number(environment, "AWS_BATCH_JOB_ARRAY_INDEX")
    if index is None:
        return None
    size = _number(environment, "AWS_BATCH_JOB_ARRAY_SIZE")
    if size is None:
        return ArrayTask("AWS Batch", index, from_zero=True)
    return _task_among("AWS Batch", index, range(size), from_zero=True)


def _task_among(
    scheduler: str, index: int, indices: range, *, from_zero: bool = False, assumption: str = ""
) -> ArrayTask:
    if index not in indices:
        raise KrigingError(
            f"The variables of {scheduler} contradict each other: task {index} is not in the array that they "
            "describe. Give the part as I/N."
        )
    return ArrayTask(scheduler, index, indices, len(indices), indices[-1], from_zero, assumption)


def _number(environment: Environment, name: str) -> int | None:
    text = environment.get(name, "").strip()
    if not text:
        return None
    if not text.isdecimal() or len(text) > 15:
        raise KrigingError(f"{name} is {text!r}, and not a whole number. Unset it, or give the part as I/N.")
    return int(text)
