"""The gas-lifted well in plain Python, as a SciPy user would write it."""

from math import log10, pi, sqrt

C, G, RHO = 8.314 * 350 / 0.0195, 9.81, 970.0
V_A, V_T, V_B, LENGTH, D = 30.16, 18.11, 0.9057, 1500.0, 0.124


def valve(area, density, drop):
    return area * sqrt(max(density, 0.0) * max(drop, 0.0))


def well(x, u, k_fric=0):
    """The rates of the three masses, and P_bh and P_tt in bar."""
    m_a, m_g, m_l = x.tolist()
    u_ch, u_gs = u.tolist()
    p_at = C * m_a / V_A
    p_ab = p_at + m_a * G * LENGTH / V_A
    w_gs = valve(1.6e-4 * u_gs, 200e5 / C, 200e5 - p_at)
    rho_g = m_g / (V_T + V_B - m_l / RHO)
    p_tt = C * rho_g
    rho_m = (m_g + m_l - RHO * V_B) / V_T
    a = (m_l - RHO * V_B) / (RHO * V_T)
    p_tb = p_tt + rho_m * G * LENGTH
    if k_fric:
        speed = 0.163 + (w_gs + 0.0458 * 2) / (rho_g * pi * D**2 / 4)
        reynolds = max(rho_m * speed * D / 3.64e-3, 100)
        darcy = (1.8 * log10((2.8e-5 / (3.7 * D)) ** 1.11 + 6.9 / reynolds)) ** -2
        p_tb += k_fric * a * darcy * rho_m * speed**2 * LENGTH / (2 * D)
    p_bh = p_tb + 313 + RHO * G * 75
    w_inj = valve(1.6e-4, p_ab / C, p_ab - p_tb)
    w_res = 2.47e-6 * max(250e5 - p_bh, 0.0)
    in_l, in_g = (1 - 0.0458) * w_res, 0.0458 * w_res + w_inj
    a_bot = (in_l / RHO) / (in_l / RHO + in_g * C / p_tb) if in_l + in_g > 0 else a
    a_top = min(max(2 * a - a_bot, 0.0), 1.0)
    rho_top = a_top * RHO + (1 - a_top) * rho_g
    w_out = valve(1.4e-3 * u_ch, rho_top, p_tt - 90e5)
    w_l = w_out * a_top * RHO / rho_top
    return (w_gs - w_inj, in_g - (w_out - w_l), in_l - w_l), (p_bh / 1e5, p_tt / 1e5)
