"""An S3 server on loopback, with made-up credentials."""

import json
import logging
import subprocess
import sys
import tempfile
import traceback
import uuid
from pathlib import Path

import boto3
import pandas as pd
import pytest
import xarray as xr
from botocore.exceptions import ClientError
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem
from s3fs.errors import translate_boto_error
from zarr.storage import FsspecStore, WrapperStore

import gpukrige as gk
from gpukrige.cli.output.destination import Destination
from gpukrige.io.keys.location import Location
from tests.io.jobs import assert_holds, assert_levels_are_means, days, events, fail, surface

pytestmark = pytest.mark.slow

KEY, SECRET = "made-up-key", "made-up-secret"


@pytest.fixture(scope="module")
def options():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("AWS_PROFILE", raising=False)
        server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        yield {
            "key": KEY,
            "secret": SECRET,
            "endpoint_url": endpoint,
            "client_kwargs": {"region_name": "us-east-1"},
        }
        server.stop()


@pytest.fixture
def bucket(options):
    session = boto3.Session(KEY, SECRET, region_name="us-east-1")
    return session.resource("s3", endpoint_url=options["endpoint_url"]).create_bucket(Bucket=uuid.uuid4().hex)


def objects(bucket, prefix="map.zarr/"):
    return {
        item.key.removeprefix(prefix): item.get()["Body"].read()
        for item in bucket.objects.filter(Prefix=prefix)
    }


def test_a_store_on_s3_resumes_and_equals_a_local_one(bucket, options, log, undisturbed, caplog):
    url = f"s3://{bucket.name}/map.zarr"
    destination = Destination(url, part="2/3", storage_options=options)
    with caplog.at_level(logging.INFO):
        destination.write(surface(log))
    info = gk.store_info(url, storage_options=options)
    assert (info.complete, info.chunks_done) == (False, 3)
    for text in (caplog.text, repr(info), repr(destination), repr(objects(bucket))):
        assert KEY not in text
        assert SECRET not in text
    with pytest.raises(gk.KrigingError, match="samples_digest"):
        gk.to_zarr(surface(scale=2), url, resume=True, storage_options=options)
    gk.to_zarr(surface(log), url, resume=True, storage_options=options)
    assert len(events(log, "solve")) == 8
    assert objects(bucket) == undisturbed
    assert_holds(url, surface(), storage_options=options)


def test_overwrite_replaces_the_store_and_nothing_else(bucket, options, undisturbed):
    url = f"s3://{bucket.name}/map.zarr"
    bucket.put_object(Key="map.zarr.old/thesis.txt", Body=b"mine")
    gk.to_zarr(surface(chunks=50).rename(variance="old"), url, storage_options=options)
    gk.to_zarr(surface(), url, overwrite=True, storage_options=options)
    with pytest.raises(gk.KrigingError, match="not a gpukrige store"):
        gk.to_zarr(surface(), f"{url}.old", overwrite=True, storage_options=options)
    assert objects(bucket) == undisturbed
    assert objects(bucket, "map.zarr.old/") == {"thesis.txt": b"mine"}


@pytest.mark.parametrize("name", ["map.tif", "map.nc", "map.csv"])
def test_a_file_on_s3_equals_a_local_one_and_is_replaced_only_on_request(bucket, options, tmp_path, name):
    url, item = f"s3://{bucket.name}/maps/{name}", f"s3://{bucket.name}/item.json"
    bucket.put_object(Key="maps/map.tif.ovr", Body=b"of an older raster")
    summary = Destination(url, storage_options=options, stac=item).write(surface(scale=2))
    assert json.loads(objects(bucket, "")["item.json"])["assets"]["data"]["href"] == summary.path == url
    with pytest.raises(gk.KrigingError, match="exists"):
        gk.to_file(surface(), url, storage_options=options)
    with pytest.raises(gk.KrigingError, match="unusable"):
        gk.to_file(failing(tmp_path / "log"), url, storage_options=options, overwrite=True)
    assert len(objects(bucket, "maps/")[name]) == summary.bytes

    gk.to_file(surface(), url, storage_options=options, overwrite=True)
    stored = objects(bucket, "maps/")
    assert ("map.tif.ovr" in stored) == (name != "map.tif")
    (tmp_path / f"sent-{name}").write_bytes(stored[name])
    gk.to_file(surface(), tmp_path / name)
    read = pd.read_csv if name == "map.csv" else lambda path: xr.load_dataset(path).to_dataframe()
    pd.testing.assert_frame_equal(read(tmp_path / f"sent-{name}"), read(tmp_path / name))


def test_a_missing_bucket_stops_a_file_early_and_a_failed_upload_keeps_it(bucket, options, log, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(log.parent))
    for url, message in (
        ("s3://no-such-bucket/map.nc", "does not exist"),
        ("s3://map.nc", "names no bucket"),
    ):
        with pytest.raises(gk.KrigingError, match=message):
            gk.to_file(surface(log), url, storage_options=options)
    assert not events(log, "solve")

    def lose_the_bucket(done, total):
        if done == total:
            bucket.delete()

    with pytest.raises(OSError, match="is kept as") as failure:
        gk.to_file(surface(), f"s3://{bucket.name}/map.nc", storage_options=options, progress=lose_the_bucket)
    kept = str(failure.value).rpartition(" as ")[2].removesuffix(".")
    xr.testing.assert_equal(xr.load_dataset(kept), surface().compute())


def failing(log):
    return surface(log, fault=("solve", 3, fail))


def test_a_cube_on_s3_takes_more_days_and_corrections(bucket, options):
    url = f"s3://{bucket.name}/map.zarr"
    for layers in (days(1, 3, scale=2), days(0, 3)):
        layers = layers.isel(x=slice(20))
        gk.to_zarr(layers, url, append=True, replace=True, overviews=True, storage_options=options)
    assert_holds(url, days(0, 3).isel(x=slice(20)), storage_options=options)
    assert_levels_are_means(url, storage_options=options)


@pytest.mark.parametrize(("url", "module", "extra"), [("gs", "gcsfs", "gcs"), ("az", "adlfs", "azure")])
@pytest.mark.parametrize("name", ["map.zarr", "map.tif"])
def test_another_cloud_names_its_extra(monkeypatch, url, module, extra, name):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"gpukrige\[{extra}\]"):
        gk.to_file(surface(), f"{url}://bucket/{name}")


def test_the_first_of_two_claims_stands(bucket, options):
    location = Location(f"s3://{bucket.name}/map.zarr", options)
    for claim in (b"first", b"second"):
        location.write_once("claim", claim)
    assert objects(bucket) == {"claim": b"first"}


def test_a_missing_bucket_is_a_plain_error(options):
    with pytest.raises(gk.KrigingError, match=r"Cannot write s3://absent/map.zarr.*bucket"):
        gk.to_zarr(surface(), "s3://absent/map.zarr", storage_options=options)


def test_errors_hold_no_credentials(options, monkeypatch):
    async def refuse(*arguments, **options):
        raise PermissionError(f"{KEY} may not sign with {SECRET}")

    monkeypatch.setattr("s3fs.S3FileSystem._cat_file", refuse)
    url = f"s3://user:{SECRET}@bucket/map.zarr?token={SECRET}"
    with pytest.raises(gk.KrigingError, match=r"s3://bucket/map.zarr \(PermissionError") as caught:
        gk.store_info(url, storage_options=options)
    report = "".join(traceback.format_exception(caught.value))
    assert KEY not in report
    assert SECRET not in report


@pytest.mark.parametrize("name", ["run[1].zarr", "run*.zarr"])
def test_a_key_is_not_a_pattern(bucket, options, undisturbed, name):
    gk.to_zarr(surface(), f"s3://{bucket.name}/run1.zarr", storage_options=options)
    url = f"s3://{bucket.name}/{name}"
    gk.to_zarr(surface(chunks=50).rename(variance="old[0]"), url, storage_options=options)
    gk.to_zarr(surface(), url, overwrite=True, storage_options=options)
    assert objects(bucket, "run1.zarr/") == objects(bucket, f"{name}/") == undisturbed


def test_a_denied_delete_is_an_error(bucket, options):
    url, everything = f"s3://{bucket.name}/map.zarr", f"arn:aws:s3:::{bucket.name}"
    gk.to_zarr(surface(chunks=50), url, storage_options=options)
    rules = [
        {"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": [everything, f"{everything}/*"]},
        {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject", "Resource": f"{everything}/*"},
    ]
    bucket.Policy().put(Policy=json.dumps({"Version": "2012-10-17", "Statement": rules}))
    with pytest.raises(gk.KrigingError, match="Cannot delete from"):
        gk.to_zarr(surface(chunks=50), url, overwrite=True, storage_options=options)
    assert_holds(url, surface(), storage_options=options)


def test_a_resume_mends_a_store_on_s3_and_reading_it_warns_meanwhile(bucket, options, undisturbed):
    url = f"s3://{bucket.name}/map.zarr"
    gk.to_zarr(surface(), url, part="1/2", storage_options=options)
    stored = xr.open_zarr(url, storage_options=options)
    with (
        pytest.warns(gk.KrigingWarning, match="unfinished"),
        pytest.raises(gk.KrigingError, match="An input"),
    ):
        gk.to_zarr(stored, url, overwrite=True, storage_options=options)
    bucket.put_object(Key="map.zarr/status/c/0/0", Body=b"")
    with pytest.warns(gk.KrigingWarning, match="damaged"):
        gk.to_zarr(surface(), url, resume=True, storage_options=options)
    assert objects(bucket) == undisturbed


def test_no_connection_is_left_open(bucket, options):
    job = f"gk.to_zarr(surface(), 's3://{bucket.name}/map.zarr', storage_options={options})"
    program = f"import gpukrige as gk; from tests.io.jobs import surface; {job}"
    root = Path(__file__).parents[3]
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=root, capture_output=True, text=True, check=True
    )
    assert ended.stderr == ""


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize(
    ("code", "modes"), [("ConditionalRequestConflict", ["create"] * 3), ("NotImplemented", ["create", None])]
)
def test_a_claim_stays_conditional_unless_the_service_cannot(
    bucket, options, monkeypatch, is_given, code, modes
):
    url, tried, pipe = f"s3://{bucket.name}/map.zarr", [], S3FileSystem._pipe_file

    async def refusing(files, path, data, mode=None):
        tried.append(mode)
        if len(tried) < len(modes):
            raise translate_boto_error(ClientError({"Error": {"Code": code, "Message": "No"}}, "PutObject"))
        return await pipe(files, path, data, mode=mode)

    monkeypatch.setattr(S3FileSystem, "_pipe_file", refusing)
    location = Location(FsspecStore.from_url(url, options)) if is_given else Location(url, options)
    location.write_once("claim", b"first")
    assert (tried, objects(bucket)) == (modes, {"claim": b"first"})


@pytest.mark.parametrize("wrap", [lambda store: store, WrapperStore], ids=["plain", "wrapped"])
def test_a_given_store_sees_what_others_have_written_since_it_looked(bucket, options, undisturbed, wrap):
    url = f"s3://{bucket.name}/map.zarr"
    store = wrap(FsspecStore.from_url(url, options))
    gk.to_zarr(surface(), url, part="1/3", storage_options=options)
    assert gk.store_info(store).chunks_done == 3
    gk.to_zarr(surface(), url, part="2/3", storage_options=options)
    assert gk.to_zarr(surface(), store, resume=True).chunks_written == 2
    assert objects(bucket) == undisturbed
