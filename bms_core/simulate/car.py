"""A car and its driver, who turn a speed trace into the battery's power (Fotouhi, section III)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..cell.keys import NotNegative, Number, Section
from ..errors import InputError
from ..samples import Floats

_GRAVITY = 9.81
_AIR_KG_M3 = 1.2
_BRAKES_G = 0.8
_STEPS_PER_S = 20
_PEDAL_PER_MPS = 0.8
_PEDAL_PER_M = 0.4
"""The driver's proportional and integral gains. A pedal runs from -1, full brakes, to 1, full torque."""
_FASTEST_MPS = 120.0
_STEEPEST = 0.5
_LONGEST_S = 2 * 86_400


class Car(Section):
    """By default about a first-generation Nissan Leaf with its driver.

    `efficiency` is from battery to wheel, and the same back. `regeneration` is the motor's share of the braking.
    """

    mass_kg: Annotated[Number, Field(ge=10, le=1e5)] = 1600.0
    drag_coefficient: Annotated[Number, Field(ge=0, le=3)] = 0.29
    frontal_area_m2: Annotated[Number, Field(ge=0, le=20)] = 2.27
    rolling_resistance: Annotated[Number, Field(ge=0, le=0.5)] = 0.009
    wheel_radius_m: Annotated[Number, Field(ge=0.01, le=2)] = 0.316
    gear_ratio: Annotated[Number, Field(ge=0.1, le=100)] = 7.94
    motor_torque_nm: Annotated[Number, Field(ge=0.1, le=1e5)] = 280.0
    motor_power_w: Annotated[Number, Field(ge=10, le=1e7)] = 80_000.0
    efficiency: Annotated[Number, Field(ge=0.1, le=1)] = 0.85
    regeneration: Annotated[Number, Field(ge=0, le=1)] = 0.7
    auxiliary_w: Annotated[NotNegative, Field(le=1e6)] = 250.0
    battery_wh: Annotated[Number, Field(ge=1, le=1e7)] = 24_000.0


LEAF = Car()


@dataclass(frozen=True, eq=False)
class Lap:
    """One pass of a speed trace, second by second. `power_w` is the battery's, so it is negative while driving."""

    car: Car
    time_s: Floats
    target_mps: Floats
    speed_mps: Floats
    power_w: Floats

    @property
    def distance_m(self) -> float:
        return float(np.trapezoid(self.speed_mps, self.time_s))

    @property
    def energy_wh(self) -> float:
        """What the battery gave, less what it got back."""
        return -float(self.power_w @ np.diff(self.time_s, prepend=0.0)) / 3600

    @property
    def rms_error_mps(self) -> float:
        """How far the car was from the trace."""
        return float(np.sqrt(np.mean((self.speed_mps - self.target_mps) ** 2)))


def follow(time_s: ArrayLike, speed_mps: ArrayLike, grade: ArrayLike = 0.0, car: Car = LEAF) -> Lap:
    """Drive a trace once, from its first speed. It is a straight line between points, and `grade` is rise over run."""
    stamps, speeds, grades = _checked(time_s, speed_mps, grade)
    seconds = math.ceil(stamps[-1] - 1e-6)
    fine_s = np.arange(seconds * _STEPS_PER_S + 1) / _STEPS_PER_S
    target_mps, slope = np.interp(fine_s, stamps, speeds), np.arctan(np.interp(fine_s, stamps, grades))
    road_n = car.mass_kg * _GRAVITY * (car.rolling_resistance * np.cos(slope) + np.sin(slope))
    reached_mps, wheel_w = _drive(car, target_mps, road_n)
    battery_w = -np.where(wheel_w > 0, wheel_w / car.efficiency, wheel_w * car.efficiency) - car.auxiliary_w
    power_w = np.append(0.0, battery_w.reshape(seconds, _STEPS_PER_S).mean(axis=1))
    whole = slice(None, None, _STEPS_PER_S)
    return Lap(car, fine_s[whole], target_mps[whole], reached_mps[whole], power_w)


def _drive(car: Car, target_mps: Floats, road_n: Floats) -> tuple[Floats, Floats]:
    """Return the speed at each step, and the motor's power at the wheels between them."""
    dt_s, mass_kg, brakes_n = 1 / _STEPS_PER_S, car.mass_kg, _BRAKES_G * _GRAVITY * car.mass_kg
    drag = _AIR_KG_M3 * car.drag_coefficient * car.frontal_area_m2 / 2
    # Equations 1 and 2. More force than the brakes have would only spin the tyres.
    stall_n = min(car.efficiency * car.gear_ratio * car.motor_torque_nm / car.wheel_radius_m, brakes_n)
    most_w = car.efficiency * car.motor_power_w
    speed, integral = float(target_mps[0]), 0.0
    speeds, wheel_w = [speed], []
    for target, resisting_n in zip(target_mps[:-1].tolist(), road_n[:-1].tolist(), strict=True):
        error = target - speed
        pedal = _PEDAL_PER_MPS * error + integral
        if target == 0 and speed < 0.1:
            pedal, integral = -1.0, 0.0  # At a halt the driver stands on the brake.
        elif abs(pedal) < 1:
            integral += _PEDAL_PER_M * error * dt_s
        pedal = min(max(pedal, -1.0), 1.0)
        available_n = min(stall_n, most_w / speed) if speed else stall_n
        force_n = pedal * (available_n if pedal > 0 else brakes_n)
        motor_n = force_n if pedal > 0 else max(car.regeneration * force_n, -available_n)
        speed = max(speed + (force_n - resisting_n - drag * speed * speed) / mass_kg * dt_s, 0.0)
        wheel_w.append(motor_n * (speed + speeds[-1]) / 2)
        speeds.append(speed)
    return np.array(speeds), np.array(wheel_w)


def _checked(time_s: ArrayLike, speed_mps: ArrayLike, grade: ArrayLike) -> tuple[Floats, Floats, Floats]:
    stamps, speeds, grades = (np.asarray(values, np.float64) for values in (time_s, speed_mps, grade))
    if stamps.ndim != 1 or len(stamps) < 2 or speeds.shape != stamps.shape or grades.shape not in ((), stamps.shape):
        raise InputError("the trace needs two or more time stamps, and a speed for each. Check its columns.")
    grades = np.broadcast_to(grades, stamps.shape)
    if not (np.all(np.diff(stamps) >= 0) and 1 <= stamps[-1] - stamps[0] <= _LONGEST_S):
        raise InputError("the trace's time must rise, over at least a second and at most two days. Check its unit.")
    if (wrong := np.flatnonzero(~((speeds >= 0) & (speeds <= _FASTEST_MPS)))).size:
        raise InputError(
            f"the speed is {3.6 * speeds[wrong[0]]:.4g} km/h at {stamps[wrong[0]]:g} s, and a car's is 0 to "
            f"{3.6 * _FASTEST_MPS:g}. Check that value and its unit."
        )
    if (wrong := np.flatnonzero(~(np.abs(grades) <= _STEEPEST))).size:
        raise InputError(
            f"the grade is {100 * grades[wrong[0]]:.4g} % at {stamps[wrong[0]]:g} s, steeper than any road. "
            "Check that value and its unit."
        )
    return stamps - stamps[0], speeds, grades
