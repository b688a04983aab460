"""Which part a process takes under `part="auto"`, from its task in a job array and its rank."""

from dataclasses import dataclass

from gpukrige.errors import KrigingError
from gpukrige.io.zarr.parts.schedulers import ArrayTask, Environment, MpiRank, array_task_in, rank_in


@dataclass(frozen=True)
class Placement:
    index: int
    """It counts from 1."""
    count: int
    origin: str
    caution: str | None = None


def placement_in(environment: Environment, size: int | None) -> Placement:
    """`size` is the N of "auto/N": the number of the array's tasks, or without an array that of the ranks."""
    task = array_task_in(environment)
    rank = rank_in(environment)
    if task is None:
        if rank is None:
            raise KrigingError(_nowhere_text(environment))
        return _of_rank(rank, size)
    outer = _of_task(task, size)
    if rank is None or rank.count == 1:
        return outer
    if rank.count is None:
        raise KrigingError(
            f"{rank.launcher} does not tell how many ranks this task of the {task.scheduler} array has. "
            "Start one process in each task, or give the part as I/N."
        )
    inner = _of_rank(rank, None)
    # In this order a task's ranks share the very chunks that the task would write alone. So the tasks
    # of one array need not have the same number of ranks.
    index = outer.index + outer.count * (inner.index - 1)
    return Placement(index, outer.count * inner.count, f"{inner.origin} in {outer.origin}", outer.caution)


def _of_rank(rank: MpiRank, size: int | None) -> Placement:
    count = size if rank.count is None else rank.count
    if count is None:
        raise KrigingError(
            f"{rank.launcher} does not tell how many ranks there are. Give their number N, as in part auto/N."
        )
    if size not in (None, count):
        raise KrigingError(
            f"Part auto/{size} needs {size} ranks, and {rank.launcher} has started {count}. Use part auto."
        )
    if rank.index >= count:
        raise KrigingError(
            f"{rank.launcher} gives this process rank {rank.index}, so there are more than {count} ranks. "
            "Give their number N, as in part auto/N, or give the part as I/N."
        )
    return Placement(rank.index + 1, count, f"{rank.launcher} rank {rank.index}")


def _of_task(task: ArrayTask, size: int | None) -> Placement:
    origin = f"{task.scheduler} array task {task.index}"
    indices = task.indices
    if indices is not None and size in (None, len(indices)):
        if task.assumption:
            origin += f" ({task.assumption})"
        if indices.start <= 1 and indices.step == 1:
            return Placement(_part_by_index(task, len(indices)), len(indices), origin)
        return Placement(indices.index(task.index) + 1, len(indices), origin)
    if size is None:
        raise KrigingError(_unknown_size_text(task))

    # The array may be some tasks of an earlier one, so only a task's own index can decide.
    highest = task.index if task.last is None else task.last
    allowed = size - 1 if task.from_zero else size
    if highest > allowed or (task.count or 0) > size:
        numbering = f"0 to {size - 1}" if task.from_zero else f"1 to {size}, or from 0 to {size - 1}"
        raise KrigingError(
            f"Part auto/{size} needs tasks that are numbered from {numbering}, and this {task.scheduler} "
            f"array reaches task {highest}. Change the array or the {size}."
        )
    caution = None
    if task.count is not None and task.count < size and not task.assumption:
        caution = (
            f"This {task.scheduler} array writes only {task.count} of the {size} parts. "
            "The store stays unfinished unless other jobs write the rest."
        )
    return Placement(_part_by_index(task, size), size, origin, caution)


def _part_by_index(task: ArrayTask, count: int) -> int:
    """Task I writes part I, and task 0 the last part. That is right whether the array starts at 0 or at 1."""
    if task.from_zero:
        return task.index + 1
    return task.index or count


def _unknown_size_text(task: ArrayTask) -> str:
    if task.count is None:
        return f"{task.scheduler} does not tell the size of this array. Give its size N, as in part auto/N."
    return (
        f"This {task.scheduler} array has holes, so a task cannot tell its place among the others. To repeat "
        "some tasks of an array of N, use part auto/N. Otherwise submit a range, such as "
        f"--array=1-{task.count}; its tasks skip whatever is finished."
    )


def _nowhere_text(environment: Environment) -> str:
    if "SLURM_JOB_ID" in environment:
        return (
            "Part auto has nothing to go by: this Slurm job is no array, and srun did not start this "
            "process. Start it with srun, submit it with --array, or leave out the part."
        )
    return (
        "Part auto finds no job array of Slurm, PBS, Torque, Grid Engine, LSF or AWS Batch, and no rank "
        "from srun or mpirun. Submit the job in one of those ways, give the part as I/N, or leave it out."
    )
