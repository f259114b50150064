"""EXIF data that is copied as it was, the places where a PNG keeps it, and colours in YCbCr."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, PngImagePlugin

from pylops_quat.io import read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS, COLUMNS = np.mgrid[:16, :40]
RGB = np.dstack([16 * ROWS, 250 - 6 * COLUMNS, 4 * (ROWS + COLUMNS)]).astype(np.uint8)
EXIF, GPS, ARTIST, WIDTH = 0x8769, 0x8825, 0x013B, 0xA002
SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 7: 1, 10: 8, 129: 1}


def camera_tags(order):
    """Types and bytes by tag. Pillow would change each of them."""
    comment = "größer".encode("utf-16-le" if order == "<" else "utf-16-be")
    return {
        ARTIST: (2, "Åsa Ðoković\0".encode()),
        0x8298: (2, b"\xa9 photographer\0editor\0"),
        0x0110: (129, "写真機\0".encode()),
        EXIF: {
            0x9201: (10, struct.pack(order + "ii", 14, 2)),
            0x9286: (7, b"UNICODE\0" + comment),
            0xA300: (7, b"\3"),
            0xA404: (5, bytes(8)),
            0x8832: (4, struct.pack(order + "I", 200)),
            WIDTH: (3, struct.pack(order + "H", 40)),
        },
        GPS: {0x1B: (7, b"ASCII\0\0\0GPS")},
    }


def exif_of(tags, order):
    data = bytearray(8)

    def append(directory):
        entries = b""
        for tag, value in sorted(directory.items()):
            if isinstance(value, dict):
                value = 4, struct.pack(order + "I", append(value))
            kind, content = value
            entries += struct.pack(order + "HHI", tag, kind, len(content) // SIZES[kind])
            inline = len(content) <= 4
            entries += content.ljust(4, b"\0") if inline else struct.pack(order + "I", len(data))
            data.extend(content)
        start = len(data)
        data.extend(struct.pack(order + "H", len(directory)) + entries + bytes(4))
        return start

    start = append(tags)
    data[:8] = (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 42, start)
    return b"Exif\0\0" + data


def tags_of(data, order, start=None):
    start, tags = start or struct.unpack_from(order + "I", data, 4)[0], {}
    for i in range(struct.unpack_from(order + "H", data, start)[0]):
        tag, kind, count, place = struct.unpack_from(order + "HHII", data, at := start + 2 + 12 * i)
        size = count * SIZES[kind]
        content = data[place if size > 4 else at + 8 :][:size]
        tags[tag] = tags_of(data, order, place) if tag in (EXIF, GPS) else (kind, content)
    return tags


def saved(form, **options):
    Image.fromarray(RGB).save(file := io.BytesIO(), form, **options)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_a_copy_has_the_types_and_the_bytes_of_its_source(tmp_path, order, suffix):
    tags, first, second = camera_tags(order), tmp_path / f"a.{suffix}", tmp_path / "b.jpg"
    write_image(first, RGB, like=saved("JPEG", exif=exif_of(tags, order)))
    assert np.abs(np.array(Image.open(first), int) - RGB).max() <= 5 * (suffix == "jpg")
    write_image(second, RGB[:, :25], like=first)
    tags[EXIF][WIDTH] = 3, struct.pack(order + "H", 25)
    copy = tags_of(Image.open(second).info["exif"][6:], order)
    assert {tag: copy[tag] for tag in tags} == tags


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_a_deep_tiff_keeps_its_values_beside_big_endian_exif(tmp_path, dtype):
    image, source = (RGB * np.uint16(251)).astype(dtype), exif_of(camera_tags(">"), ">")
    write_image(tmp_path / "a.tif", image, like=saved("JPEG", exif=source), dtype=dtype)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), image, strict=True)


def test_a_bigtiff_gives_its_tags(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", RGB, bigtiff=True, extratags=[(ARTIST, 2, 0, "Someone")])
    write_image(tmp_path / "b.png", RGB, like=tmp_path / "a.tif")
    assert Image.open(tmp_path / "b.png").getexif()[ARTIST] == "Someone"


def test_a_damaged_tag_costs_only_itself(tmp_path):
    exif = exif_of(camera_tags("<"), "<")
    exif = exif.replace(struct.pack("<HHI", 0x9201, 10, 1), struct.pack("<HHI", 0x9201, 10, 9999))
    with pytest.warns(UserWarning, match="1 of its tags"):
        write_image(tmp_path / "a.jpg", RGB, like=saved("PNG", exif=exif))
    copy = tags_of(Image.open(tmp_path / "a.jpg").info["exif"][6:], "<")
    assert copy[EXIF].keys() == camera_tags("<")[EXIF].keys() - {0x9201}


def png_with_text(keyword, text, method="add_text", compressed=False):
    getattr(info := PngImagePlugin.PngInfo(), method)(keyword, text, zip=compressed)
    return saved("PNG", pnginfo=info)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("method", ["add_text", "add_itxt"])
@pytest.mark.parametrize("name", ["exif", "APP1"])
def test_exif_in_the_text_of_a_png_is_applied_and_copied(tmp_path, name, method, compressed):
    exif = exif_of({274: (3, b"\0\x08"), ARTIST: (2, b"Someone\0")}, ">")
    text = f"\n{name}\n{len(exif):8}\n" + exif.hex("\n", -36) + "\n"
    source = png_with_text(f"Raw profile type {name}", text, method, compressed).getvalue()
    np.testing.assert_array_equal(read_image(io.BytesIO(source)), np.rot90(RGB))
    write_image(tmp_path / "a.png", RGB, like=io.BytesIO(source))
    assert dict(Image.open(tmp_path / "a.png").getexif()) == {ARTIST: "Someone"}


def test_the_orientation_in_a_pngs_xmp_is_applied():
    file = png_with_text("XML:com.adobe.xmp", '<x tiff:Orientation="6"/>', "add_itxt")
    np.testing.assert_array_equal(read_image(file), np.rot90(RGB, -1))
    np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open(file)), np.rot90(RGB, -1))


def test_damaged_text_in_a_png_gives_a_warning():
    with pytest.warns(UserWarning, match="may not be upright"):
        image = read_image(png_with_text("Raw profile type exif", "\nexif\n  4\nnot hex"))
    np.testing.assert_array_equal(image, RGB)


@pytest.mark.parametrize("weights", [(299, 587, 114), (213, 715, 72)])
def test_ycbcr_in_separate_planes_becomes_rgb(weights):
    luma = RGB @ weights / 1000
    cb, cr = (128 + (RGB[..., c] - luma) / (2 - weights[c] / 500) for c in (2, 0))
    tifffile.imwrite(
        file := io.BytesIO(),
        np.rint([luma, cb, cr]).astype(np.uint8),
        photometric="ycbcr",
        planarconfig="separate",
        subsampling=(1, 1),
        compression="jpeg",
        compressionargs={"level": 100},
        extratags=[(529, 5, 3, [n for weight in weights for n in (weight, 1000)])],
    )
    assert np.abs(read_image(io.BytesIO(file.getvalue())).astype(int) - RGB).max() <= 3
