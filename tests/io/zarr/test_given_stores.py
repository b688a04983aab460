"""Any zarr Store as the destination."""

import icechunk
import obstore.store
import pytest
import xarray as xr
from distributed import Client
from zarr.storage import LocalStore, MemoryStore, ObjectStore, WrapperStore, ZipStore

import gpukrige as gk
from tests.io.jobs import assert_holds, assert_levels_are_means, contents, days, events, surface

pytestmark = pytest.mark.usefixtures("small_overviews")


@pytest.fixture
def repository(tmp_path):
    return icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path / "repository")))


def committed(repository, dataset, **options):
    session = repository.writable_session("main")
    summary = gk.to_zarr(dataset, session.store, **options)
    session.commit("write")
    return summary


def test_a_store_in_memory_or_in_a_folder_gets_the_same_keys(store, undisturbed):
    keys = {}
    for given in (MemoryStore(keys), LocalStore(store)):
        gk.to_zarr(surface(), given, part="1/2")
        gk.to_zarr(surface(), given, resume=True)
    assert {key: value.to_bytes() for key, value in keys.items()} == contents(store) == undisturbed


@pytest.mark.parametrize("options", [{}, {"overviews": True, "shards": 32}])
def test_icechunk_resumes_from_a_commit(repository, log, options):
    committed(repository, surface(log), part="1/2", **options)
    store = repository.readonly_session("main").store
    assert not gk.store_info(store).complete
    with pytest.warns(gk.KrigingWarning, match="IcechunkStore is unfinished"):
        gk.to_zarr(xr.open_zarr(store, consolidated=False), MemoryStore())

    assert committed(repository, surface(log), resume=True, **options).complete
    store = repository.readonly_session("main").store
    assert len(events(log, "solve")) == 8
    assert gk.store_info(store).complete
    assert_holds(store, surface(), consolidated=False)
    assert not options or assert_levels_are_means(store, consolidated=False)


def test_icechunk_takes_more_days_and_is_overwritten(repository):
    for start, stop in ((0, 2), (2, 3), (3, 5)):
        committed(repository, days(start, stop), append=True, overviews=True)
    store = repository.readonly_session("main").store
    assert_holds(store, days(0, 5), consolidated=False)
    assert_levels_are_means(store, consolidated=False)

    committed(repository, surface(chunks=50)[["prediction"]], overwrite=True)
    assert_holds(repository.readonly_session("main").store, surface()[["prediction"]], consolidated=False)


def test_a_cluster_sends_its_chunks_to_a_store_that_only_the_client_has(repository):
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **on_loopback):
        committed(repository, days(0, 2), overviews=True)
        committed(repository, days(2, 3), append=True)
    assert_holds(repository.readonly_session("main").store, days(0, 3), consolidated=False)


def test_a_store_that_cannot_serve_is_refused(repository, store, tmp_path):
    memory = MemoryStore()
    gk.to_zarr(surface(), memory)
    cases = [
        (repository.readonly_session("main").store, {}, "read only"),
        (LocalStore(store, read_only=True), {}, "read only"),
        (repository.writable_session("main").store, {"zarr_format": 2}, "format 3 alone"),
        (ZipStore(tmp_path / "map.zip", mode="w"), {}, "cannot both list and delete"),
        (MemoryStore(), {"storage_options": {"anon": True}}, "its own settings"),
        (MemoryStore(), {"stac": tmp_path / "map.json"}, "no address"),
        (memory, {}, "exists"),
        (memory, {"overwrite": True}, "An input is read from"),
    ]
    for given, options, message in cases:
        with pytest.raises(gk.KrigingError, match=message):
            gk.to_zarr(xr.open_zarr(memory), given, **options)
    assert_holds(memory, surface())


ALIASES = {
    "wrapper": lambda path: WrapperStore(LocalStore(path)),
    "obstore": lambda path: ObjectStore(obstore.store.LocalStore(path)),
    "path": lambda path: path,
}


@pytest.mark.parametrize("reader", ALIASES)
@pytest.mark.parametrize("writer", ALIASES)
def test_a_folder_is_not_overwritten_by_what_is_read_from_it(store, undisturbed, reader, writer):
    gk.to_zarr(surface(), store)
    with pytest.raises(gk.KrigingError, match="An input is read from"):
        gk.to_zarr(xr.open_zarr(ALIASES[reader](store)), ALIASES[writer](store), overwrite=True)
    assert contents(store) == undisturbed


@pytest.mark.parametrize("kind", ["icechunk", "dict"])
@pytest.mark.parametrize("use", ["copy", "overview", "mask"])
def test_nor_is_a_store_that_has_no_address(repository, kind, use):
    session, keys = repository.writable_session("main"), {}

    def opened():
        return session.store if kind == "icechunk" else MemoryStore(keys)

    gk.to_zarr(surface(), opened(), overviews=True)
    dataset = xr.open_zarr(opened(), consolidated=False, group="overview_2" if use == "overview" else None)
    if use == "mask":
        dataset = gk.simulate("1 Exp(50)", gk.Grid.like(dataset), mask=dataset.status)
    with pytest.raises(gk.KrigingError, match="An input is read from"):
        gk.to_zarr(dataset, opened(), overwrite=True)
    assert_holds(opened(), surface(), consolidated=False)


def test_icechunk_is_overwritten_from_a_snapshot_and_takes_corrections(repository):
    committed(repository, days(2, 4, scale=2))
    snapshot = xr.open_zarr(repository.readonly_session("main").store, consolidated=False)
    committed(repository, snapshot, overwrite=True, overviews=True)
    committed(repository, days(0, 5), append=True, replace=True)
    store = repository.readonly_session("main").store
    assert_holds(store, days(0, 5), consolidated=False)
    assert_levels_are_means(store, consolidated=False)
