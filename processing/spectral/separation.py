"""Flux lost between the sonic and an inlet (Horst and Lenschow 2009; Sabbatini step 10.4)."""

import math


def crosswind_m(north_m: float, east_m: float, direction_deg: float) -> float:
    direction = math.radians(direction_deg)
    return abs(east_m * math.cos(direction) - north_m * math.sin(direction))


def separation_factor(across_m: float, up_m: float, height_m: float, stability: float) -> float:
    """Eq. 42, across the wind and vertically. The lag takes care of the part along the wind."""
    peak = 0.15 if stability <= -0.05 else 2.43 - 2.28 / (1.01 + 0.2 * stability) ** 2
    cycles = peak * across_m / height_m
    if up_m > 0:
        peak = 0.1 if stability <= 0.03 else 0.43 - 0.33 / (0.964 + 1.2 * stability) ** 2
        cycles += peak * up_m / height_m
    elif up_m < 0:
        inlet_m = max(height_m + up_m, 0.1 * height_m)
        stability *= inlet_m / height_m
        peak = 0.013 if stability <= -0.03 else 0.3 - 0.287 / (1.051 + 1.7 * stability) ** 2
        cycles -= peak * up_m / inlet_m
    return math.exp(min(2 * math.pi * cycles, 50))
