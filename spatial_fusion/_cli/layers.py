"""Finding and reading one layer of a GIS file or an archive."""

import shutil
import tempfile
from collections import Counter
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from zipfile import ZipFile, is_zipfile

import pandas as pd
import pyogrio
from pyogrio.util import vsi_path

from .._support.messages import first_few


class Layer(NamedTuple):
    source: str
    name: str
    member: str  # the file in the archive, without its suffix


def read_layer(path: Path, wanted: str | None) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        layer = _choose(path, _layers(path, Path(folder)), wanted)
        info = pyogrio.read_info(layer.source, layer=layer.name)
        data = pyogrio.read_dataframe(layer.source, layer=layer.name, fid_as_index=True)
    # A GeoPackage's primary key is one of its columns.
    if (key := info["fid_column"]) and key not in data:
        data.insert(0, key, data.index)
    return data.reset_index(drop=True)


def _check_whole(path: Path, header: bytes, size: int) -> None:
    """GDAL reads a .shp file that was cut short as if its last rows had no shapes."""
    if size < 2 * int.from_bytes(header[24:28]):
        raise ValueError(
            f"{path} is cut short, and lacks some of its shapes. Copy it again."
        )


def _layers(path: Path, folder: Path) -> list[Layer]:
    sources: dict[str, str] = {}
    if path.suffix.lower() == ".zip" and is_zipfile(path):
        with ZipFile(path) as archive:
            sources = {
                f"/vsizip/{path.resolve()}/{name}": str(PurePosixPath(name).with_suffix(""))
                for name in archive.namelist()
                if name.lower().endswith((".shp", ".gpkg")) and "__MACOSX" not in name
            }
            for file in archive.infolist():
                if (
                    file.filename.lower().endswith(".shp")
                    and "__MACOSX" not in file.filename
                ):
                    _check_whole(path, archive.open(file).read(28), file.file_size)
    for part in sorted(path.glob("*.shp")) if path.is_dir() else [path]:
        if part.suffix.lower() == ".shp":
            with part.open("rb") as stream:
                _check_whole(part, stream.read(28), part.stat().st_size)
    found = []
    for source, member in (sources or {_openable(path, folder): path.stem}).items():
        layers: Any = pyogrio.list_layers(source)
        found += [
            Layer(source, n, member) for n, kind in layers if kind or len(layers) == 1
        ]
    return found


def _openable(path: Path, folder: Path) -> str:
    """A path that pyogrio would take for an address is swapped for a copy's."""
    whole = str(path.resolve())
    if vsi_path(whole).endswith(whole):
        return whole
    if path.is_dir():
        return str(shutil.copytree(path, folder / f"data{path.suffix}"))
    for file in path.parent.iterdir():
        if file.is_file() and file.name.startswith(f"{path.stem}."):
            shutil.copyfile(file, folder / f"data{file.name.removeprefix(path.stem)}")
    return str(folder / f"data{path.suffix}")


def _choose(path: Path, layers: list[Layer], wanted: str | None) -> Layer:
    """Among several, none is chosen in silence."""
    counts = Counter(layer.name for layer in layers)

    def in_full(layer: Layer) -> str:
        same = PurePosixPath(layer.member).name == layer.name
        return layer.member if same else f"{layer.member}/{layer.name}"

    labels = [layer.name if counts[layer.name] == 1 else in_full(layer) for layer in layers]
    if wanted in labels and labels.count(wanted) == 1:
        return layers[labels.index(wanted)]
    found = [
        layer
        for layer in layers
        if wanted in (None, in_full(layer), layer.member, PurePosixPath(layer.member).name)
    ]
    if len(found) != 1:
        raise ValueError(
            f"{path} has the layers {first_few(labels, 10)}. Choose one with --layer."
        )
    return found[0]
