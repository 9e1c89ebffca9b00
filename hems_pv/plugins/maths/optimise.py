"""The two training methods of the time-delay networks. Each yields its steps, ever better."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from hems_pv.core.series import Floats

Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]  # the value and its gradient

_MAX_DAMPING = 1e10
_SUFFICIENT_DECREASE = 1e-4
_CURVATURE = 0.2  # Fletcher-Reeves is sure to descend only if this is below a half


def levenberg_marquardt(
    residuals: Callable[[Floats], Floats], jacobian: Callable[[Floats], Floats], start: Floats
) -> Iterator[Floats]:
    """Minimise the sum of squared residuals (Hagan and Menhaj 1994)."""
    point, errors, damping = start, residuals(start), 1e-2
    while True:
        slopes = jacobian(point)
        curvature = (slopes.T @ slopes).astype(np.float64)
        gradient = slopes.T @ errors.astype(slopes.dtype)
        while True:
            trial = point - np.linalg.solve(curvature + damping * np.eye(len(point)), gradient)
            trial_errors = residuals(trial)
            if trial_errors @ trial_errors < errors @ errors:
                break
            damping *= 10
            if damping > _MAX_DAMPING:
                return
        point, errors, damping = trial, trial_errors, max(damping / 10, 1e-9)
        yield point


def _line_search(
    objective: Objective, point: Floats, direction: Floats, value: float, slope: float, step: float
) -> tuple[float, float, Floats] | None:
    """A step that meets the strong Wolfe conditions, with the value and gradient there."""
    low, low_slope, high, high_slope = 0.0, slope, np.inf, np.nan
    best = None
    for _ in range(25):
        new_value, gradient = objective(point + step * direction)
        new_slope = float(gradient @ direction)
        decreased = new_value <= value + _SUFFICIENT_DECREASE * step * slope
        if decreased and new_value < (best[1] if best else value):
            best = step, new_value, gradient
        if decreased and abs(new_slope) <= -_CURVATURE * slope:
            break
        if decreased and new_slope < 0:
            low, low_slope = step, new_slope
        else:
            high, high_slope = step, new_slope
        if high == np.inf:
            step *= 3
        else:  # where the slope would cross zero, kept away from the bracket's ends
            share = low_slope / (low_slope - high_slope) if high_slope > 0 else 0.5
            step = low + (high - low) * min(max(share, 0.1), 0.9)
    return best


def fletcher_reeves(objective: Objective, start: Floats) -> Iterator[Floats]:
    """Conjugate gradients (Fletcher and Reeves 1964), restarted once per dimension."""
    point, step = start, 1.0
    value, gradient = objective(point)
    while True:
        direction = -gradient
        for count in range(len(point)):
            slope = float(gradient @ direction)
            found = slope < 0 and _line_search(objective, point, direction, value, slope, step)
            if not found:
                if count == 0:
                    return
                break
            step, value, new_gradient = found
            point = point + step * direction
            beta = (new_gradient @ new_gradient) / (gradient @ gradient)
            gradient, direction = new_gradient, beta * direction - new_gradient
            yield point


def stop_early(
    start: Floats,
    steps: Iterator[Floats],
    error: Callable[[Floats], float],
    limit: int,
    patience: int,
) -> Floats:
    """The step with the lowest validation error, giving up after `patience` without a new one."""
    best, lowest, since = start, error(start), 0
    for point in islice(steps, limit):
        since += 1
        if (value := error(point)) < lowest:
            best, lowest, since = point, value, 0
        if since >= patience:
            break
    return best
