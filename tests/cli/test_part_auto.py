"""`--part auto`, with the variables that each scheduler sets. `.ci/try-schedulers` runs real ones."""

import os
from unittest import mock

import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.io.zarr.parts import shares as parts
from tests.truth import MODEL

CHUNKS = 101
KRIGE = f"krige soil.csv --value zinc --model '{MODEL}' --bounds 0 0 100 100 --resolution 5 --chunks 5"
PREFIXES = ("SLURM_", "PBS_", "SGE_", "LSB_", "AWS_BATCH_", "OMPI_", "PMI_", "PMIX_")


@pytest.fixture(autouse=True)
def _outside_any_job(monkeypatch):
    for name in list(os.environ):
        if name.startswith(PREFIXES):
            monkeypatch.delenv(name)
    parts._announce.cache_clear()


def within(variables):
    return mock.patch.dict(os.environ, {name: str(value) for name, value in variables.items()})


def sbatch(tasks=1):
    """What a batch script sees, although it runs once."""
    return {"SLURM_JOB_ID": 7, "SLURM_PROCID": 0, "SLURM_NTASKS": tasks}


def slurm(indices, step=1):
    array = {"MIN": min(indices), "MAX": max(indices), "COUNT": len(indices), "STEP": step}
    shared = sbatch() | {f"SLURM_ARRAY_TASK_{name}": value for name, value in array.items()}
    return [shared | {"SLURM_ARRAY_TASK_ID": index} for index in indices]


def srun(count):
    return [sbatch(count) | {"SLURM_PROCID": rank, "SLURM_STEP_NUM_TASKS": count} for rank in range(count)]


def layout(tasks_by_node, nodes, job_nodes):
    """More of what the first process sees, if it is alone on its node or is a batch script."""
    return {
        "SLURM_NODEID": 0,
        "SLURM_GTIDS": 0,
        "SLURM_STEP_TASKS_PER_NODE": tasks_by_node,
        "SLURM_STEP_NUM_NODES": nodes,
        "SLURM_JOB_NUM_NODES": job_nodes,
    }


def sge(first, last, step):
    shared = {"SGE_TASK_FIRST": first, "SGE_TASK_LAST": last, "SGE_TASK_STEPSIZE": step}
    return [shared | {"SGE_TASK_ID": index} for index in range(first, last + 1, step)]


def lsf(first, last, step):
    shared = {"LSB_JOBINDEX_END": last, "LSB_JOBINDEX_STEP": step}
    return [shared | {"LSB_JOBINDEX": index} for index in range(first, last + 1, step)]


def each(name, indices, **shared):
    return [shared | {name: index} for index in indices]


def open_mpi(count):
    return each("OMPI_COMM_WORLD_RANK", range(count), OMPI_COMM_WORLD_SIZE=count)


def nested(outer, inner):
    return [task | rank for task in outer for rank in inner]


def chunks_of(variables, part):
    with within(variables):
        return list(parts.numbers_in_part(part, CHUNKS))


NO_SGE_ARRAY = {f"SGE_TASK_{name}": "undefined" for name in ("ID", "FIRST", "LAST", "STEPSIZE")}
NO_LSF_ARRAY = {"LSB_JOBINDEX": 0, "LSB_JOBINDEX_END": 0, "LSB_JOBINDEX_STEP": 0}
JOBS = {
    "Slurm from 0": ("auto", slurm(range(4))),
    "Slurm from 1": ("auto", slurm(range(1, 5))),
    "Slurm from 100": ("auto", slurm(range(100, 107))),
    "Slurm in steps": ("auto", slurm(range(0, 16, 4), step=4)),
    "Slurm in steps, with its size": ("auto/4", slurm(range(0, 16, 4), step=4)),
    "one Slurm task again": ("auto", slurm([5])),
    "task 0 again": ("auto", slurm([0])),
    "Slurm with idle tasks": ("auto", nested(slurm(range(3)), [sbatch(4)])),
    "Slurm's wrapper for Torque": ("auto", [task | {"PBS_ARRAYID": 1} for task in slurm(range(3))]),
    "srun": ("auto", srun(3)),
    "srun on three nodes": ("auto", [srun(3)[0] | layout("1(x3)", 3, 3), *srun(3)[1:]]),
    "submitted from a step": ("auto", nested(slurm([1, 2]), [srun(2)[0] | layout("2", 1, 1)])),
    "submitted from a step on nodes": ("auto", nested(slurm([1, 2]), [srun(3)[0] | layout("1(x3)", 3, 1)])),
    "srun in an array": ("auto", nested(slurm(range(2, 5)), srun(2))),
    "tasks with unequal ranks": (
        "auto",
        nested(slurm([1, 2])[:1], srun(2)) + nested(slurm([1, 2])[1:], srun(3)),
    ),
    "srun with PMIx": (
        "auto",
        [rank | {"PMIX_RANK": rank["SLURM_PROCID"], "PMIX_NAMESPACE": "slurm.pmix.7.0"} for rank in srun(3)],
    ),
    "Grid Engine": ("auto", sge(1, 5, 1)),
    "Grid Engine in steps": ("auto", sge(2, 10, 3)),
    "LSF": ("auto", lsf(1, 6, 1)),
    "LSF in steps": ("auto", lsf(2, 10, 3)),
    "PBS from 0": ("auto/4", each("PBS_ARRAY_INDEX", range(4))),
    "PBS from 1": ("auto/4", each("PBS_ARRAY_INDEX", range(1, 5))),
    "Torque": ("auto/3", each("PBS_ARRAYID", range(3))),
    "mpirun in PBS": ("auto/2", nested(each("PBS_ARRAY_INDEX", [1, 2]), open_mpi(3))),
    "AWS array": ("auto", each("AWS_BATCH_JOB_ARRAY_INDEX", range(3), AWS_BATCH_JOB_ARRAY_SIZE=3)),
    "AWS array without its size": ("auto/3", each("AWS_BATCH_JOB_ARRAY_INDEX", range(3))),
    "AWS nodes": ("auto", each("AWS_BATCH_JOB_NODE_INDEX", range(3), AWS_BATCH_JOB_NUM_NODES=3)),
    "Open MPI": ("auto", open_mpi(3)),
    "Open MPI under daemons from srun": ("auto", nested(srun(2)[1:], open_mpi(4))),
    "Open MPI in plain Grid Engine": ("auto", nested([NO_SGE_ARRAY], open_mpi(2))),
    "Open MPI in plain LSF": ("auto", nested([NO_LSF_ARRAY], open_mpi(2))),
    "MPICH": ("auto", each("PMI_RANK", range(3), PMI_SIZE=3)),
    "PMIx": ("auto/3", each("PMIX_RANK", range(3))),
}


@pytest.mark.parametrize(("part", "processes"), JOBS.values(), ids=JOBS)
def test_the_processes_of_a_job_write_each_chunk_once(part, processes):
    shares = [chunks_of(variables, part) for variables in processes]
    assert sorted(number for share in shares for number in share) == list(range(CHUNKS))
    assert all(shares)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("again", [[3], [2, 3], [1, 4, 6], [2, 4, 6]])
def test_tasks_that_are_submitted_again_keep_their_chunks(first, again):
    indices = range(first, first + 8)
    before = {index: chunks_of(task, "auto") for index, task in zip(indices, slurm(indices), strict=True)}
    with pytest.warns(gk.KrigingWarning, match=f"only {len(again)} of the 8 parts"):
        after = [chunks_of(task, "auto/8") for task in slurm(again)]
    assert after == [before[index] for index in again]


def test_an_lsf_task_that_is_submitted_again_keeps_its_chunks():
    assert chunks_of(lsf(3, 3, 1)[0], "auto/8") == chunks_of(lsf(1, 8, 1)[2], "auto")


@pytest.mark.parametrize(
    ("part", "processes", "remedy"),
    [
        ("auto", [{}, NO_SGE_ARRAY, NO_LSF_ARRAY, {"PBS_ARRAYID": ""}], "finds no job array"),
        ("auto/4", [{}], "finds no job array"),
        ("auto", [sbatch(4)], "Start it with srun"),
        ("auto", slurm([1, 2, 9, 22]) + slurm([1, 3, 5, 7, 20], step=2), "has holes.*auto/N"),
        ("auto", slurm([1, 3, 4, 7], step=2)[2:3], "has holes"),
        ("auto", [{"PBS_ARRAY_INDEX": 1}, {"AWS_BATCH_JOB_ARRAY_INDEX": 0}, {"PMIX_RANK": 0}], "auto/N"),
        ("auto", [{"SLURM_ARRAY_TASK_ID": 1}, {"LSB_JOBINDEX": 1}, {"SGE_TASK_ID": 1}], "auto/N"),
        ("auto/4", slurm(range(5)) + slurm([2, 9]) + [{"PBS_ARRAY_INDEX": 5}], "from 1 to 4, or from 0 to 3"),
        ("auto/4", [{"AWS_BATCH_JOB_ARRAY_INDEX": 4}], "from 0 to 3"),
        ("auto/4", open_mpi(2), "has started 2"),
        ("auto/4", [{"PMIX_RANK": 4}], "more than 4 ranks"),
        ("auto/2", [{"PBS_ARRAY_INDEX": 1, "PMIX_RANK": 0}], "how many ranks"),
        ("auto", [{"PMI_RANK": "-1"}, {"SLURM_ARRAY_TASK_ID": "one"}], "not a whole number"),
        ("auto", [sge(1, 4, 1)[0] | {"SGE_TASK_ID": 5}], "contradict"),
        ("auto", [{"SLURM_STEP_NUM_TASKS": 2}], "SLURM_PROCID"),
        ("auto/0", srun(1), "N in part auto/N"),
        ("automatic", srun(1), "'auto/8'"),
    ],
)
def test_a_place_that_is_in_doubt_is_refused(part, processes, remedy):
    for variables in processes:
        with pytest.raises(gk.KrigingError, match=remedy):
            chunks_of(variables, part)


def test_an_array_writes_the_store_that_one_job_would(run):
    run(f"{KRIGE} -o alone.zarr")
    for process in nested(slurm([1, 2]), srun(2)):
        with within(process):
            said = run(f"{KRIGE} -o parts.zarr --part auto")
    assert said.err.count("This is part 4 of 4, as srun rank 1 in Slurm array task 2.") == 1
    run("info parts.zarr --check")
    xr.testing.assert_equal(xr.open_zarr("parts.zarr"), xr.open_zarr("alone.zarr"))


def test_no_scheduler_is_an_error_before_any_work(run):
    assert run(f"{KRIGE} -o out.zarr --part auto", status=1).err.startswith("Error: Part auto finds no")
    assert not os.path.exists("out.zarr")


def test_from_python(table):
    kriging = gk.Kriging(gk.read_samples("soil.csv", value="zinc"), MODEL)
    surface = kriging.predict(gk.Grid((0, 0, 100, 100), 5), chunks=10)
    with within(open_mpi(4)[1]):
        assert gk.to_zarr(surface, "out.zarr", part="auto").chunks_written == 1
    assert xr.open_zarr("out.zarr").prediction[:10, 10:].notnull().all()
