"""Device profiles: how to reach a family of inverters, and where its values stand."""

import difflib
import tomllib
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from hems_pv.config.base import Port, Section
from hems_pv.config.inverter import PROFILE_FOLDER, WordOrder
from hems_pv.core.errors import InputError
from hems_pv.core.text import read_text
from hems_pv.inverters.words import WIDTH, WordType

Address = Annotated[int, Field(ge=0, le=0xFFFF)]
_ONE_OR_MANY = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Quantity(Section):
    """The sum of the registers at `address`, times `scale`."""

    address: Annotated[tuple[Address, ...], _ONE_OR_MANY, Field(min_length=1)]
    type: WordType = "u16"
    scale: float = 1
    missing: tuple[int, ...] | None = None  # raw values for "no value", if not the usual ones

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if max(self.address) + WIDTH[self.type] > 0x10000:
            raise ValueError("address reaches past the last register, 65535")
        return self


class Power(Quantity):
    absolute: bool = False  # for meters, whose sign depends on the wiring


class Energy(Quantity):
    pv_only: bool = False


class Throttled(Quantity):
    values: tuple[int, ...] = ()
    bits: tuple[Annotated[int, Field(ge=0, le=63)], ...] = ()


class Profile(Section):
    format: Literal[1] = 1
    description: str = "a device with its own profile"
    checked: Literal["capture", "register map"] = "register map"
    advice: str = ""  # what this family needs before it answers

    port: Port = 502
    unit_id: int = Field(default=1, ge=0, le=255)
    baudrate: int = Field(default=9600, ge=300, le=1_000_000)
    timeout_s: float = Field(default=3, gt=0, le=30)
    connect_delay_s: float = Field(default=0, ge=0, le=10)
    request_gap_s: float = Field(default=0, ge=0, le=2)
    max_words: int = Field(default=125, ge=4, le=125)

    registers: Literal["holding", "input"] = "holding"
    word_order: WordOrder = "high-first"
    word_order_address: Address | None = None  # a register that reads 1 for high-first

    power: Power | None = None  # W; only SunSpec, which describes itself, goes without
    power_with_battery: Power | None = None  # W, where `power` would include the battery
    energy: Energy | None = None  # Wh
    throttled: Throttled | None = None
    soc: Quantity | None = None  # %
    export: Quantity | None = None  # W into the grid
    grid_import: Quantity | None = None  # W, where it has a register of its own


def load_profile(name: str) -> Profile:
    """A built-in profile, or the user's own if `name` is a path. Raises InputError."""
    own = name.lower().endswith(".toml")
    path = Path(name) if own else PROFILE_FOLDER / f"{name}.toml"
    try:
        profile = Profile.model_validate(tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the profile {path} is not valid TOML: {error}; correct it") from None
    except ValidationError as error:
        raise InputError(f"the profile {path} is wrong:\n{_mistakes(error)}") from None
    if own and profile.power is None:
        raise InputError(f"the profile {path} has no [power] table; add one with its address")
    return profile


def _mistakes(error: ValidationError) -> str:
    lines = []
    for mistake in error.errors():
        keys = [key for key in mistake["loc"] if isinstance(key, str)]
        reason = mistake["msg"].removeprefix("Value error, ")
        if mistake["type"] == "extra_forbidden":
            tables = (Profile,) if len(keys) == 1 else (Power, Energy, Throttled)
            known = {key for table in tables for key in table.model_fields} - {keys[-1]}
            close = difflib.get_close_matches(keys[-1].lower(), known, n=1)
            reason = "unknown key; " + (f'did you mean "{close[0]}"?' if close else "remove it")
        lines.append(f"  {'.'.join(keys)}: {reason}")
    return "\n".join(lines)
