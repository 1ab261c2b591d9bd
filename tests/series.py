"""A mesh-free reference: a Gaussian jet on a layered disc, glued underneath, with rollers at its rim.

Bessel modes in r, exact exponentials in z, and Talbot's inversion of the Laplace transform in time.
"""

import numpy as np
from scipy.special import j0, j1, jn_zeros


def _talbot(time, count=18):
    angles = np.arange(1, count) * np.pi / count
    cot, radius = 1 / np.tan(angles), 2 * count / (5 * time)
    points = radius * np.append(1, angles * (cot + 1j))
    return points, radius / count * np.exp(points * time) * np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))


def _solutions(material, thickness, wave, laplace, z):
    """[..., (θ, k θ', U, W, σzz, σrz, volume strain), solution], with u_r = U J1 and u_z = W J0; z is 0 at the
    layer's top."""
    young, poisson, expansion = material["youngs_modulus"], material["poisson_ratio"], material["expansion"]
    lame, shear = young * poisson / (1 + poisson) / (1 - 2 * poisson), young / (2 + 2 * poisson)
    slowness = laplace * material["density"] * material["specific_heat"] / material["conductivity"]
    rate, columns = np.sqrt(wave**2 + slowness), []
    for sign, local in (1, z), (-1, z + thickness):
        heat, plain = np.exp(sign * rate * local), np.exp(sign * wave * local)
        potential = (1 + poisson) / (1 - poisson) * expansion * heat / slowness
        lean, kappa = sign * wave * local, 3 - 4 * poisson
        for rise, u, du, w, dw in (
            (heat, -wave * potential, -wave * sign * rate * potential, sign * rate * potential, rate**2 * potential),
            (0, -plain, -sign * wave * plain, sign * plain, wave * plain),
            (
                0,
                -wave * local * plain,
                -wave * (1 + lean) * plain,
                (lean - kappa) * plain,
                sign * wave * (1 + lean - kappa) * plain,
            ),
        ):
            pressure = lame * (wave * u + dw) - young * expansion / (1 - 2 * poisson) * rise
            rows = (
                rise,
                material["conductivity"] * sign * rate * rise,
                u,
                w,
                pressure + 2 * shear * dw,
                shear * (du - wave * w),
                pressure,
            )
            columns.append(np.stack(np.broadcast_arrays(*rows, laplace)[:-1], axis=-1))
    return np.stack(columns, axis=-1)


def jet_on_disc(layers, radius, peak, decay, film, time, points):
    """[point, (rise, lift, radial stress)] for points (r, z, layer). Layers are (material, thickness, resistance)."""
    wave = np.append(1e-3, jn_zeros(1, 45))[:, None] / radius  # the first stands for the uniform mode
    laplace, weights = _talbot(time)
    count = len(layers)
    matrix = np.zeros((len(wave), len(laplace), 6 * count, 6 * count), complex)
    tops, bottoms = ([_solutions(m, h, wave, laplace, -h * end) for m, h, _ in layers] for end in (0, 1))
    matrix[..., :3, :6] = tops[0][..., [1, 4, 5], :]
    for index in range(count - 1):
        above = bottoms[index][..., :6, :].copy()
        above[..., 0, :] -= layers[index][2] * above[..., 1, :]
        matrix[..., 3 + 6 * index : 9 + 6 * index, 6 * index : 6 * index + 12] = np.concatenate(
            [above, -tops[index + 1][..., :6, :]], axis=-1
        )
    matrix[..., -3:, -6:] = bottoms[-1][..., [1, 2, 3], :]
    matrix[..., -3, -6:] -= film * bottoms[-1][..., 0, :]
    load = np.zeros(matrix.shape[:-1], complex)
    load[..., 0] = peak / decay * np.exp(-(wave**2) / 4 / decay) / (radius * j0(wave * radius)) ** 2 / laplace
    sizes = np.tile([1, 1e-9, 1e-9], 2 * count)
    scales = np.abs(matrix * sizes).max(axis=-1)
    amounts = np.linalg.solve(matrix * sizes / scales[..., None], (load / scales)[..., None])[..., 0] * sizes
    result = []
    for r, z, index in points:
        material, thickness, _ = layers[index]
        own = _solutions(material, thickness, wave, laplace, z + sum(h for _, h, _ in layers[:index]))
        rise, _, u, w, _, _, pressure = np.einsum(
            "msqc,msc,s->qm", own, amounts[..., 6 * index : 6 * index + 6], weights
        ).real
        ring, k = j0(wave[:, 0] * r), wave[:, 0]
        shear = material["youngs_modulus"] / (2 + 2 * material["poisson_ratio"])
        result.append([rise @ ring, w @ ring, pressure @ ring + 2 * shear * u @ (k * ring - j1(k * r) / r)])
    return np.array(result)
