"""A calibration's values as people name them."""

from labctl.quantities import engineering, with_uncertainty

NAMES = {
    "v_pi_v": "V_π of the bias",
    "bias_offset_v": "Quadrature",
    "hysteresis_v": "Hysteresis",
    "extinction_db": "Extinction",
    "drive_v_pi_v": "V_π of the drive",
    "ac_coupled": "Coupling",
    "amplifier_sign": "Amplifier",
    "iq_gain_db": "Gain of Q over I",
    "iq_phase_deg": "Quadrature error",
    "iq_skew_s": "Delay of Q",
    "i_offset_v": "Offset of I",
    "q_offset_v": "Offset of Q",
    "beat_amplitude_v": "Echo",
    "beat_noise_v": "Noise of the beat",
    "leakage_v": "Leakage",
    "apd_delay_s": "Delay of the APD",
    "apd_gain_v": "APD at full power",
    "apd_noise_v": "Noise of the APD",
    "nonlinearity": "Bend",
    "residual_nonlinearity": "Bend after predistortion",
    "slope_ratio": "True slope over stated",
    "range_offset_m": "Zero of range",
}
_UNITS = {"v": "V", "s": "s", "m": "m", "db": "dB", "deg": "°"}


def described(key: str, value: float, error: float) -> tuple[str, str]:
    """
    >>> described("iq_skew_s", 5.12e-11, 1.3e-12), described("nonlinearity", 0.02, 1e-4)
    (('Delay of Q', '51.2 ± 1.3 ps'), ('Bend', '2.000 ± 0.010 %'))
    """
    name, unit = NAMES.get(key, key), _UNITS.get(key.rpartition("_")[2], "")
    if key == "ac_coupled":
        return name, "AC" if value else "DC"
    if key == "amplifier_sign":
        return name, "inverts" if value < 0 else "does not invert"
    scale, unit = (100.0, "%") if key.endswith("nonlinearity") else (1.0, unit)
    if unit in ("V", "s", "m") and (size := max(abs(value), error)):
        number, unit = engineering(size, unit, 9).split()
        scale = float(number) / size
    return name, with_uncertainty(value * scale, error * scale, unit).rstrip()
