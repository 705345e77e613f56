import cv2
import numpy as np
import PIL.Image
import pytest

from salient_slam.core.errors import InputError
from salient_slam.io.cameras.image_file import BACKDROP, read_image

PIXELS = np.random.default_rng(0).integers(0, 256, (30, 40, 3), np.uint8)


def write(path, pixels):
    path.write_bytes(cv2.imencode(path.suffix, pixels)[1].tobytes())
    return path


def write_turned(path, pixels):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6  # Orientation: show it a quarter turn clockwise.
    PIL.Image.fromarray(pixels).save(path, exif=exif)
    return path


@pytest.mark.parametrize("pixels", [PIXELS, PIXELS[..., 0]])
def test_colour_and_grey_come_back_from_a_unicode_path(tmp_path, pixels):
    assert np.array_equal(read_image(write(tmp_path / "café 部屋.png", pixels)), pixels)


@pytest.mark.parametrize("white", [1023, 4095, 65535])
def test_16_bit_files_are_scaled_by_the_bits_in_use(tmp_path, white):
    deep = np.rint(PIXELS * (white / 255)).astype(np.uint16)
    assert np.array_equal(read_image(write(tmp_path / "deep.png", deep)), PIXELS)


def test_a_float_file_runs_from_0_to_1(tmp_path):
    grey = PIXELS[..., 0]
    assert np.array_equal(read_image(write(tmp_path / "f.tiff", grey / np.float32(255))), grey)


def test_exif_orientation_is_applied(tmp_path):
    image = np.zeros((30, 40), np.uint8)
    image[:10] = 255
    upright = read_image(write_turned(tmp_path / "phone.jpg", image))
    assert np.array_equal(upright > 128, np.rot90(image, -1) > 128)


def test_transparent_pixels_are_blank_and_turn_with_the_rest(tmp_path):
    alpha = np.full((30, 40), 255, np.uint8)
    alpha[:10] = 0
    shown = read_image(write_turned(tmp_path / "cut.png", np.dstack([PIXELS[..., ::-1], alpha])))
    expected = np.where(alpha[..., None] > 0, PIXELS, BACKDROP)
    # Older OpenCV ignores the orientation of a PNG.
    assert np.array_equal(shown, expected if len(shown) == 30 else np.rot90(expected, -1))


@pytest.mark.parametrize("suffix", [".png", ".tiff", ".bmp"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_cut_file_is_refused_by_name_with_no_other_output(tmp_path, capfd, suffix, kept):
    path = write(tmp_path / f"cut{suffix}", PIXELS)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"cut{suffix} is damaged"):
        read_image(path)
    assert capfd.readouterr().err == ""
