"""What the kernel's drivers read back from synthesisers, after a frequency has been written to them."""

_ADF4159_PFD_HZ = 100_000_000
_ADF4159_MODULUS = 1 << 25
_RF_MODULUS = 8_388_593
_RF_VCO_LEAST_HZ = 6_000_000_000
_BASEBAND_MODULUS = 2_088_960
_BASEBAND_VCO_MOST_HZ = 1_430_000_000


def adf4159_hz(written_hz: int) -> int:
    """The fraction is truncated, and so is the frequency that is worked out from it."""
    count = written_hz * _ADF4159_MODULUS // _ADF4159_PFD_HZ
    return count * _ADF4159_PFD_HZ // _ADF4159_MODULUS


def ad9361_lo_hz(written_hz: int, crystal_hz: int) -> int:
    """The clock framework counts it in steps of 2 Hz. The PLL's reference is the crystal, doubled."""
    divider = 2
    while written_hz * divider <= _RF_VCO_LEAST_HZ:
        divider *= 2
    return _locked(written_hz // 2 * 2 * divider, 2 * crystal_hz, _RF_MODULUS) // divider // 2 * 2


def ad9361_rate_hz(written_hz: int, crystal_hz: int) -> int:
    """The sample clock is divided down from the baseband PLL, here by a power of two."""
    divider = 1 << (_BASEBAND_VCO_MOST_HZ // written_hz).bit_length() - 1
    return _locked(written_hz * divider, crystal_hz, _BASEBAND_MODULUS) // divider


def _locked(vco_hz: int, reference_hz: int, modulus: int) -> int:
    """An AD9361 rounds the fraction, and truncates the frequency."""
    count = (vco_hz * modulus + reference_hz // 2) // reference_hz
    return count * reference_hz // modulus
