"""The binary formats that a file's first bytes reveal."""

import re
from typing import IO

from ._source import peek

# An ISO media file lists its brands in its first box. AVIF and HEIC share the brand "mif1".
_SIGNATURES = {
    ".npy": rb"\x93NUMPY",
    ".npz": rb"PK\x03\x04",  # Every other zip archive has been unpacked.
    ".mat": rb".{124}(\0[\x01\x02]IM|\x01\0MI)",
    "pickle": rb"\x80[\x02-\x09]",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "JPEG": rb"\xff\xd8\xff",
    "camera raw": rb"II\*\0.{4}CR\x02|IIR[OS]\x08|IIU\0|FUJIFILMCCD-RAW|.{4}ftypcrx ",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{13}\0\0\0",
    "GIF": rb"GIF8[79]a",
    "WebP": rb"RIFF.{4}WEBP",
    "Netpbm": rb"P[1-6]\s+[#\d]",
    "AVIF": rb".{4}ftyp(.{4}){0,8}avi[fs]",
    "HEIC": rb".{4}ftyp(.{4}){0,8}(hei[cxms]|hev[cx]|m[is]f1)",
    "HDF5": rb"\x89HDF",
    "Parquet": rb"PAR1\x15",
    "Microsoft Office": rb"\xd0\xcf\x11\xe0",
    "PDF": rb"%PDF-",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "OpenEXR": rb"v/1\x01",
    "Photoshop": rb"8BPS\0",
}
# Version 4 of MATLAB's format has no signature, but a small type code and a flag at byte 12.
_MATLAB_4 = (
    rb"[\0-\x02\x0a-\x0c\x14-\x16\x1e-\x20\x28-\x2a\x32-\x34]\0{3}.{9}\0{3}.{5}"
    rb"|\0\0[\x03\x04].{9}\0{3}[\0\x01].{5}"  # Big-endian
)

RAW_REFUSAL = (
    "it holds a camera's raw sensor data, as DNG, NEF and CR2 files do; "
    "develop it to a 16-bit TIFF with a raw converter first"
)


def binary_format(stream: IO[bytes]) -> str | None:
    """Return the name of the format of `stream`, or None for text and for what is not known."""
    head = peek(stream, 128)
    signatures = [*_SIGNATURES.items(), (".mat", _MATLAB_4)]
    return next((name for name, start in signatures if re.match(start, head, re.DOTALL)), None)
