"""An image from a quarter of its frequencies, as in magnetic resonance imaging.

    python examples/image_recovery.py [--side 256] [--output image_recovery.png]

The image has few Haar wavelets that are not zero. X maps those to the measured cosine
coefficients. As a matrix it would fill 8 GB, so it is an operator: two fast transforms.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator

import sparsecon

# Ellipses: the centre, the two radii, and what each adds to the brightness.
ELLIPSES = [
    (0.0, 0.0, 0.88, 0.70, 1.0),
    (0.0, 0.0, 0.80, 0.62, -0.7),
    (-0.2, -0.25, 0.35, 0.14, 0.4),
    (-0.2, 0.25, 0.25, 0.18, -0.2),
    (0.45, 0.0, 0.10, 0.25, 0.3),
    (0.2, 0.1, 0.04, 0.04, 0.5),
]
NOISE = 0.01
HAAR = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2  # on four pixels; its own inverse


def phantom(side):
    u, v = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return sum(add * (np.hypot((u - a) / c, (v - b) / d) < 1) for a, b, c, d, add in ELLIPSES)


def to_wavelets(image):
    if image.size == 1:
        return image.ravel()
    half = len(image) // 2
    squares = image.reshape(half, 2, half, 2).transpose(1, 3, 0, 2).reshape(4, -1)
    mean, *details = HAAR @ squares
    return np.concatenate([to_wavelets(mean.reshape(half, half)), *details])


def to_image(x):
    if len(x) == 1:
        return x.reshape(1, 1)
    mean = to_image(x[: len(x) // 4])
    squares = HAAR @ np.append(mean, x[mean.size :]).reshape(4, -1)
    return squares.reshape(2, 2, *mean.shape).transpose(2, 0, 3, 1).reshape(2 * len(mean), -1)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=256, help="a power of 2")
    parser.add_argument("--output", default="image_recovery.png")
    options = parser.parse_args(arguments)

    rng, side = np.random.default_rng(0), options.side
    truth = phantom(side)
    # Low frequencies hold most of an image, so they are measured more often.
    rarity = rng.random((side, side)) * np.hypot(*np.mgrid[:side, :side])
    seen = rarity < np.quantile(rarity, 0.25)
    y = dctn(truth, norm="ortho")[seen] + rng.normal(0, NOISE, seen.sum())

    def zero_filled(values):
        spectrum = np.zeros((side, side))
        spectrum[seen] = values
        return idctn(spectrum, norm="ortho")

    X = LinearOperator(
        (len(y), side**2),
        matvec=lambda x: dctn(to_image(x), norm="ortho")[seen],
        rmatvec=lambda values: to_wavelets(zero_filled(values)),
        dtype=float,
    )
    s = 16 * side  # edges take the wavelets, so their number grows with the side
    result = sparsecon.minimize(sparsecon.losses.LeastSquares(X, y), s)
    print(str(result).splitlines()[0])

    images = {"zeros for the rest": zero_filled(y), f"{s:,} wavelets": to_image(result.x)}
    errors = [np.linalg.norm(image - truth) / np.linalg.norm(truth) for image in images.values()]
    figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
    titles = [f"{name}: error {error:.1%}" for name, error in zip(images, errors, strict=True)]
    pictures = zip(axes, [truth, *images.values()], ["the truth", *titles], strict=True)
    for axis, image, title in pictures:
        axis.imshow(image, cmap="gray", vmin=0, vmax=1)
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig(options.output, dpi=100)
    return result, errors


if __name__ == "__main__":
    main()
