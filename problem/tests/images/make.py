"""Writes the TIFF files of this folder with tifffile, imagecodecs and Pillow, so that the reader is not its own judge.

Each stack holds 7 times the index of each value in C order, modulo 120, or whether that is a multiple of 3.
"""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

FOLDER = Path(__file__).parent
VALUES = (7 * np.arange(2 * 5 * 11) % 120).reshape(2, 5, 11)
STACKS = np.zeros((2, 2, 5, 11), "u1")


def write(name: str, dtype: str, **options: object) -> None:
    tifffile.imwrite(FOLDER / f"{name}.tif", VALUES.astype(dtype), software=False, **options)


write("u8-plain", "u1")
write("u8-packbits", "u1", compression="packbits", rowsperstrip=2)
write("u8-white-is-zero", "u1", photometric="miniswhite", byteorder=">")
write("u16-lzw", "u2", compression="lzw", predictor=True)
write("i16-tiles", "i2", compression="zlib", tile=(16, 16))
write("u32-bigtiff", "u4", bigtiff=True, photometric="miniswhite", byteorder=">")
write("f32-deflate", "f4", compression="zlib", predictor=True)
write("u16-imagej", "u2", imagej=True, byteorder=">", metadata={"axes": "ZYX"})
write("u16-imagej-one-directory", "u2", imagej=True, byteorder=">", truncate=True, metadata={"axes": "ZYX"})
write("u8-one-directory", "u1", truncate=True)
write("u8-ome", "u1", ome=True, metadata={"axes": "ZYX", "UUID": "0"})
write("u8-stale-shape", "u1", metadata=None, description='{"shape": [2, 11, 5]}')
write("u8-stale-count", "u1", metadata=None, description='{"shape": [9, 5, 11]}')
write("u8-lzw-tiles", "u1", compression="lzw", tile=(16, 16))
write("i32-lzw-tiles", "i4", compression="lzw", tile=(16, 16), predictor=True, byteorder=">")
write("f64-lzw-tiles", "f8", compression="lzw", tile=(16, 16), predictor=True)
write("f16-lzw", "f2", compression="lzw", predictor=True, byteorder=">", rowsperstrip=2)
latin = (FOLDER / "u16-imagej-one-directory.tif").read_bytes().replace(b"mode=grayscale", b"unit=\xb5m\nab=cde")
assert b"\xb5m" in latin
(FOLDER / "u16-imagej-latin-1.tif").write_bytes(latin)
tifffile.imwrite(FOLDER / "bits-tifffile.tif", VALUES % 3 == 0, software=False)

pages = [Image.fromarray(page) for page in VALUES % 3 == 0]
pages[0].save(FOLDER / "bits-pillow.tif", save_all=True, append_images=pages[1:], compression="tiff_lzw")
pages = [Image.fromarray(page).convert("P") for page in VALUES.astype("u1")]
pages[0].save(FOLDER / "u8-palette.tif", save_all=True, append_images=pages[1:])

tifffile.imwrite(FOLDER / "refused-colour.tif", np.zeros((5, 11, 3), "u1"), photometric="rgb")
tifffile.imwrite(FOLDER / "refused-hyperstack.tif", STACKS, imagej=True, metadata={"axes": "TZYX"})
write("refused-imagej-channels", "u1", imagej=True, metadata={"axes": "CYX"})
write("refused-ome-channels", "u1", ome=True, metadata={"axes": "CYX", "UUID": "0"})
write("refused-channels", "u1", metadata={"axes": "CYX"})

# Single pages. Of four tiles of 3, the sparse ones leave out the second.
(FOLDER / "pages").mkdir(exist_ok=True)
for index, page in enumerate(VALUES.astype("u1")):
    tifffile.imwrite(FOLDER / f"pages/{index}.tif", page, software=False)
for name, tags in [("sparse", []), ("sparse-no-data", [(42113, "s", 0, "7")])]:
    tiles = (None if index == 1 else np.full((16, 16), 3, "u1") for index in range(4))
    tifffile.imwrite(FOLDER / f"pages/{name}.tif", tiles, shape=(20, 20), dtype="u1", tile=(16, 16), extratags=tags)
tifffile.imwrite(FOLDER / "pages/no-data.tif", np.array([[1, -1e30]] * 2, "f4"), extratags=[(42113, "s", 0, "-1e30")])
waves = np.fromfunction(lambda i, j: (i * i + 3 * j * j + i * j) // 400 % 2, (171, 157)).astype("u1")
tifffile.imwrite(FOLDER / "pages/overhang.tif", waves, tile=(32, 32), compression="lzw")

# Voxels with sides of 3, 1 and 0.5, as far as each file can say.
(FOLDER / "voxels").mkdir(exist_ok=True)
grains, sides = (VALUES % 3 == 0).astype("u1"), {"PhysicalSizeZ": 3, "PhysicalSizeY": 1, "PhysicalSizeX": 500}
for name, resolution, stated in [
    ("imagej", (2, 1), {"spacing": 3}),
    ("no-depth", (2, 1), {}),
    ("square-pixels", (2, 2), {}),
]:
    metadata = {"axes": "ZYX", "unit": "um", **stated}
    tifffile.imwrite(FOLDER / f"voxels/{name}.tif", grains, imagej=True, resolution=resolution, metadata=metadata)
metadata = {"axes": "ZYX", "UUID": "0", "PhysicalSizeXUnit": "nm", **sides}
tifffile.imwrite(FOLDER / "voxels/ome.tif", grains, ome=True, metadata=metadata)
