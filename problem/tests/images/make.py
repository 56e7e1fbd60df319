"""Writes the TIFF files of this folder with tifffile, imagecodecs and Pillow, so that the reader is not its own judge.

Each holds 7 times the index of each value in C order, modulo 120, or whether that is a multiple of 3.
"""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

FOLDER = Path(__file__).parent
VALUES = (7 * np.arange(2 * 5 * 11) % 120).reshape(2, 5, 11)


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
write("u16-imagej-one-directory", "u2", imagej=True, byteorder=">", truncate=True)
tifffile.imwrite(FOLDER / "bits-tifffile.tif", VALUES % 3 == 0, software=False)

pages = [Image.fromarray(page) for page in VALUES % 3 == 0]
pages[0].save(FOLDER / "bits-pillow.tif", save_all=True, append_images=pages[1:], compression="tiff_lzw")
pages = [Image.fromarray(page).convert("P") for page in VALUES.astype("u1")]
pages[0].save(FOLDER / "u8-palette.tif", save_all=True, append_images=pages[1:])

tifffile.imwrite(FOLDER / "refused-colour.tif", np.zeros((5, 11, 3), "u1"), photometric="rgb")
tifffile.imwrite(FOLDER / "refused-hyperstack.tif", np.zeros((2, 2, 5, 11), "u1"), imagej=True)
