"""Opens a zarr store that someone else may have written.

A store names the codecs that read it, and one of those is pickle, which runs code. So zarr gets a
document of metadata only if all the codecs in it are on a list. The check is of the very bytes that
zarr then parses, so it holds for whichever documents zarr reads, and for a store that changes.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from ..errors import InputError
from ..textfiles import shorten

HARMLESS_CODECS = {
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "crc32", "crc32c", "fletcher32"),
    *("bytes", "transpose", "sharding_indexed", "shuffle", "delta", "bitround", "quantize"),
    *("fixedscaleoffset", "vlen-utf8"),
}
_DOCUMENTS = (".zarray", ".zgroup", ".zmetadata", "zarr.json")
"""zarr takes an array from any of these documents, whatever its name says."""


def open_vetted(place: Path | str, **options: Any) -> xr.Dataset:
    """Open a folder, or a URL given as text, with the options of `xarray.open_zarr`."""
    if isinstance(place, Path):
        return xr.open_zarr(_Vetted(LocalStore(place, read_only=True)), **options)
    return xr.open_zarr(_Vetted(FsspecStore.from_url(place, read_only=True)), **options)


class _Vetted(WrapperStore[Any]):
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        if content is not None and key.endswith(_DOCUMENTS):
            document = json.loads(content.to_bytes())
            for node in _consolidated(document) if key.endswith(".zmetadata") else [document]:
                _vet_node(node)
        return content


def _consolidated(document: Any) -> Iterator[Any]:
    """Yield the arrays and groups that the consolidated metadata of format 2 describes."""
    for key, entry in _as(dict, _as(dict, document).get("metadata")).items():
        if key.rpartition("/")[2] != ".zattrs":
            yield entry


def _vet_node(node: Any) -> None:
    """Check an array or a group, of either format."""
    node = _as(dict, node)
    for codec in [*_as(list, node.get("codecs")), *_as(list, node.get("filters"))]:
        _vet_codec(codec)
    if node.get("compressor") is not None:
        _vet_codec(node["compressor"])
    members = _as(dict, node.get("consolidated_metadata")).get("metadata")
    for member in _as(dict, members).values():
        _vet_node(member)


def _vet_codec(codec: Any) -> None:
    """Refuse a codec that is not on the list, or a shard that holds one. Format 2 names a codec by
    `id`, and format 3 by `name`."""
    codec = {"name": codec} if isinstance(codec, str) else _as(dict, codec)
    settings = _as(dict, codec.get("configuration"))
    for name in (codec.get("id"), codec.get("name"), settings.get("id")):
        if name is not None and str(name).removeprefix("numcodecs.") not in HARMLESS_CODECS:
            raise InputError(f"its codec '{shorten(name)}' is not known to be safe to run")
    for inner in [*_as(list, settings.get("codecs")), *_as(list, settings.get("index_codecs"))]:
        _vet_codec(inner)


def _as(kind: type, value: Any) -> Any:
    """Return the value if it is of this type, or an empty one for None, and refuse any other.

    zarr is more lenient: it would take a list of pairs for a mapping, past the checks here.
    """
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise InputError("its zarr metadata is malformed")
    return value
