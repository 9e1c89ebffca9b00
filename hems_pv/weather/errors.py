"""The one error that providers raise."""

from hems_pv.core.errors import HemsPvError


class WeatherError(HemsPvError):
    """No weather this time. `wait_s` is how long the service wants to be left alone."""

    def __init__(self, message: str, status: int | None = None, wait_s: float = 0) -> None:
        super().__init__(message)
        self.status = status
        self.wait_s = wait_s
