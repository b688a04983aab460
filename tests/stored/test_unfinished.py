"""A store that an earlier release left unfinished opens. Finishing it is refused, and changes nothing."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from tests.io.jobs import contents
from tests.stored.stores import MODEL, PLACES, copied, cube, surface

RELEASES = {1: "0.1.0", 2: "0.2.0"}


def refusal(version):
    return rf"begun by gpukrige {RELEASES[version]} and is not whole, so finish it with that release"


@pytest.mark.parametrize("version", RELEASES)
def test_its_finished_chunks_are_read(tmp_path, version):
    store = copied(f"version{version}/unfinished", tmp_path)
    info, stored, whole = gk.store_info(store), xr.open_zarr(store).compute(), surface().compute()
    assert (info.complete, info.format_version) == (False, version)
    done = stored.status.values == gk.Status.SOLVED
    assert 0 < done.sum() < done.size
    np.testing.assert_allclose(stored.prediction.values[done], whole.prediction.values[done], rtol=1e-12)
    assert np.isnan(stored.prediction.values[~done]).all()


@pytest.mark.parametrize("options", [{"resume": True}, {"part": "2/2"}, {"append": True}], ids=str)
@pytest.mark.parametrize("version", RELEASES)
def test_it_is_not_resumed(tmp_path, version, options):
    store = copied(f"version{version}/unfinished", tmp_path)
    before = contents(store)
    with pytest.raises(gk.KrigingError, match=refusal(version)):
        gk.to_zarr(surface(), store, **options)
    assert contents(store) == before
    assert gk.to_zarr(surface(), store, overwrite=True).complete


@pytest.mark.parametrize("version", RELEASES)
def test_the_command_refuses_it_in_one_sentence(tmp_path, capsys, version):
    store, table = copied(f"version{version}/unfinished", tmp_path), tmp_path / "samples.csv"
    np.savetxt(table, np.c_[PLACES, [1, 2, 4, 3]], delimiter=",", header="x,y,value", comments="")
    before = contents(store)
    with pytest.raises(SystemExit, match="1"):
        main(["krige", str(table), "--model", MODEL, "--quiet", "--resume", "-o", str(store)])
    assert capsys.readouterr().err == (
        f"Error: {store} was begun by gpukrige {RELEASES[version]} and is not whole, so finish it with that "
        "release, or write it anew with --overwrite (overwrite=True).\n"
    )
    assert contents(store) == before


def test_an_unfinished_append_is_not_resumed(tmp_path):
    store = copied("version2/unfinished_cube", tmp_path)
    before = contents(store)
    with pytest.raises(gk.KrigingError, match=refusal(2)):
        gk.to_zarr(cube(2, 3), store, append=True)
    assert contents(store) == before
    xr.testing.assert_allclose(xr.open_zarr(store).isel(time=[0, 1]), cube(0, 2), rtol=0, atol=1e-9)


@pytest.mark.parametrize("version", RELEASES)
def test_damage_is_found_in_a_finished_one_and_left_to_its_release(tmp_path, capsys, version):
    store = copied(f"version{version}/complete", tmp_path)
    (store / "prediction" / "c" / "0" / "0").unlink()
    before = contents(store)
    with pytest.raises(SystemExit, match="1"):
        main(["verify", str(store)])
    assert "1 chunk missing or damaged" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="1"):
        main(["verify", str(store), "--repair"])
    assert "finish it with that release" in capsys.readouterr().err
    with pytest.raises(gk.KrigingError, match=refusal(version)):
        gk.to_zarr(surface(), store, resume=True)
    assert contents(store) == before
