"""Limits on how far a bag's compressed data may unpack. rosbags has none, so it is lent decompressors that do."""

import bz2
import contextlib
import functools
import io
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import lz4.frame  # type: ignore[import-untyped]
from rosbags.rosbag1.reader import decompressors as ros1_decompressors
from rosbags.rosbag2 import reader as ros2
from rosbags.rosbag2.reader import zstd  # type: ignore[attr-defined]  # which one depends on Python's version
from rosbags.rosbag2.storage_mcap import DECOMPRESSORS as MCAP_DECOMPRESSORS

MAX_CHUNK_BYTES = 250_000_000  # held in memory; recorders write chunks of about a megabyte
MAX_FILE_BYTES = 4_000_000_000  # of a ROS 2 file that was compressed whole, which is unpacked to a temporary folder
TOO_LARGE = "unpacks to more than"


@contextlib.contextmanager
def limited_unpacking() -> Iterator[None]:
    """Do not yield from a generator within this, as the program's own use of rosbags would be limited too."""
    un_bz2, un_lz4, un_zstd = (functools.partial(_unpacked, module.open) for module in (bz2, lz4.frame, zstd))
    with (
        patch.dict(ros1_decompressors, bz2=un_bz2, lz4=un_lz4),
        patch.dict(MCAP_DECOMPRESSORS, lz4=un_lz4, zstd=un_zstd),
        patch.object(ros2, "zstd", SimpleNamespace(decompress=un_zstd, open=_open_whole)),
    ):
        yield


def _unpacked(open_packed: Callable[..., Any], packed: bytes, _stated_bytes: int = 0) -> bytes:
    data = bytearray()
    with open_packed(io.BytesIO(packed)) as file:
        while piece := file.read(1 << 16):
            data += piece
            if len(data) > MAX_CHUNK_BYTES:
                raise ValueError(f"one of its chunks {TOO_LARGE} {MAX_CHUNK_BYTES // 10**6} MB")
    return bytes(data)


def _open_whole(packed: io.BufferedReader, _mode: str) -> Any:
    with zstd.open(packed, "rb") as file:
        if file.seek(MAX_FILE_BYTES + 1) > MAX_FILE_BYTES:
            raise ValueError(f"one of its files {TOO_LARGE} {MAX_FILE_BYTES // 10**9} GB")
    packed.seek(0)
    return zstd.open(packed, "rb")
