"""What a model's one-step residual is made of: the sensors' noise, and disturbances."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.filtering import difference, filtered, rounding_noise, spread
from lpvdfk.model.equations import PlantModel


def _noise_paths(model: PlantModel) -> Array:
    """(outputs, outputs, lags + 1): the taps from each sensor's noise to each residual."""
    n = len(model.a)
    lags = model.linearised[0].reshape(n, -1, n).transpose(0, 2, 1)
    return np.concatenate([np.eye(n)[:, :, None], -lags], axis=2)


def sensor_noise(model: PlantModel, at_most: Array) -> Array:
    """The white noise of each output: no more than the roughness of the residual allows."""
    taps, paths = difference(4), _noise_paths(model)
    rough = filtered(model.residual, taps, model.usable)
    if not len(rough):
        return at_most
    gains = [np.linalg.norm(np.convolve(paths[i, i], taps)) for i in range(len(paths))]
    return np.maximum(
        np.minimum(at_most, spread(rough) / gains), rounding_noise(model.normalised.y)
    )


def disturbance(model: PlantModel, noise: Array) -> Array:
    """The residual, less the share of each frequency that the sensors' ``noise`` explains.

    What is left is process noise and the model's own error.
    """
    from scipy.ndimage import uniform_filter1d

    count = len(model.residual)
    spectrum = np.fft.rfft(model.residual, axis=0)
    paths = np.abs(np.fft.rfft(_noise_paths(model), count, axis=2)) ** 2
    expected = model.usable.sum() * np.einsum("ijf,j->fi", paths, noise**2)
    width = max(9, count // 100)
    seen, expected = (uniform_filter1d(v, width, axis=0) for v in (np.abs(spectrum) ** 2, expected))
    # 1.5 allows for the scatter of a periodogram.
    share = np.clip(1 - 1.5 * expected / np.maximum(seen, 1e-300), 0, 1)
    return np.fft.irfft(spectrum * np.sqrt(share), count, axis=0)
