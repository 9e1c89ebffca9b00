"""Splitting global irradiance into beam and diffuse. Irradiance is in W/m²; NaN stays NaN."""

import numpy as np

from hems_pv.core.series import Floats

# Below about 3.7° of elevation, dividing by the cosine only magnifies noise.
LOW_SUN = 0.065


def clearness_index(ghi: Floats, cos_zenith: Floats, extraterrestrial: Floats) -> Floats:
    """GHI as a share of what reaches the top of the atmosphere, from 0 to 1."""
    return np.clip(ghi / (extraterrestrial * np.maximum(cos_zenith, LOW_SUN)), 0, 1)


def erbs_diffuse_fraction(clearness: Floats) -> Floats:
    """DHI over GHI (Erbs, Klein and Duffie 1982)."""
    k = clearness
    broken_cloud = 0.9511 + k * (-0.1604 + k * (4.388 + k * (-16.638 + k * 12.336)))
    return np.where(k <= 0.22, 1 - 0.09 * k, np.where(k > 0.8, 0.165, broken_cloud))


def split_ghi(
    ghi: Floats, dni: Floats, dhi: Floats, cos_zenith: Floats, extraterrestrial: Floats
) -> tuple[Floats, Floats]:
    """DNI and DHI that add up to GHI: from DHI where given, else from DNI, else by Erbs.

    The beam is held to what the sun can give, and the rest counts as diffuse.
    """
    up = np.maximum(cos_zenith, LOW_SUN)
    ghi = np.maximum(ghi, 0)
    estimate = ghi * (1 - erbs_diffuse_fraction(clearness_index(ghi, up, extraterrestrial)))
    beam = np.where(np.isnan(dhi), np.where(np.isnan(dni), estimate, dni * up), ghi - dhi)
    beam = np.clip(beam, 0, np.minimum(ghi, extraterrestrial * up)) * (cos_zenith > 0)
    return beam / up, ghi - beam
