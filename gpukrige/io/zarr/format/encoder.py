"""The stored object of one slab of one variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray
from zarr.buffer import default_buffer_prototype
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from gpukrige.lazy.slabs import Window

# Levels of zstd. Runs of one value, as in masks and in `status`, shrink to nothing at any level. The digits
# of a smooth surface shrink by under a tenth at higher levels, which cost several times as much. Rounded
# values repay those.
FAST = -1
THOROUGH = 3

_UNDECODABLE = (
    ValueError,
    RuntimeError,
    MemoryError,
    OverflowError,
)  # A damaged header can ask for any size.


def compressed(content: Any, level: int = FAST) -> bytes:
    """With zstd's own checksum, which every reader verifies without being told to."""
    return Zstd(level, checksum=True).encode(content)


def decompressed(content: bytes | None) -> bytes | None:
    """None if the object is missing or damaged."""
    try:
        return Zstd().decode(content) if content else None
    except _UNDECODABLE:
        return None


def chunk_prefix(name: str, ndim: int, zarr_format: int) -> str:
    if zarr_format == 3:
        return f"{name}/c"
    return name if ndim else f"{name}/0"


@dataclass(frozen=True)
class Encoder:
    """It does without zarr's copies and event loop, except for shards."""

    prefix: str
    lengths: tuple[int, ...]
    inner_chunks: tuple[int, ...] | None
    dtype: str
    fill: Any
    level: int

    def key(self, window: Window) -> str:
        indices = [str(span.start // length) for span, length in zip(window, self.lengths, strict=True)]
        return "/".join([self.prefix, *indices])

    def encode(self, array: NDArray[Any]) -> bytes:
        if array.shape != self.lengths:
            missing = [(0, length - size) for length, size in zip(self.lengths, array.shape, strict=True)]
            array = np.pad(array, missing, constant_values=self.fill)
        if self.inner_chunks is None:
            return compressed(np.ascontiguousarray(array), self.level)
        keys: dict[str, Any] = {}
        self._shard(keys)[...] = array
        return keys[self._shard_key].to_bytes()

    def decode(self, content: bytes | None, window: Window) -> NDArray[Any] | None:
        """The cells of a window without their padding, or None if the object is missing or damaged."""
        if not content:
            return None
        try:
            if self.inner_chunks is None:
                padded = np.frombuffer(Zstd().decode(content), self.dtype).reshape(self.lengths)
            else:
                keys: dict[str, Any] = {}
                shard = self._shard(keys)
                keys[self._shard_key] = default_buffer_prototype().buffer.from_bytes(content)
                padded = np.asarray(shard[...])
        except _UNDECODABLE:
            return None
        return np.asarray(padded[tuple(slice(span.stop - span.start) for span in window)])

    @property
    def _shard_key(self) -> str:
        return "c" + "/0" * len(self.lengths)

    def _shard(self, keys: dict[str, Any]) -> Any:
        """An array of one shard, held in `keys`."""
        assert self.inner_chunks is not None
        return zarr.create_array(
            MemoryStore(keys),
            shape=self.lengths,
            dtype=self.dtype,
            chunks=self.inner_chunks,
            shards=self.lengths,
            compressors=ZstdCodec(level=self.level, checksum=True),
            fill_value=self.fill,
            config={"write_empty_chunks": True},
        )
