"""The `[mqtt]` section."""

from typing import Any, Self

from pydantic import SecretStr, StrictBool, field_validator, model_validator

from hems_pv.config.base import ConfigPath, Host, Port, Section, Topic, read_secret

DEFAULT_TOPIC = "hems-pv"
PLAIN_PORT = 1883
TLS_PORT = 8883


class MqttConfig(Section):
    host: Host = "localhost"
    port: Port = PLAIN_PORT
    topic: Topic = DEFAULT_TOPIC
    username: str | None = None
    password: SecretStr | None = None
    password_file: ConfigPath | None = None
    password_env: str | None = None
    tls: StrictBool = False  # not "true" or 1, which would miss the port's default below
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"

    @model_validator(mode="before")
    @classmethod
    def _tls_port(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("tls") is True:
            return {"port": TLS_PORT, **keys}
        return keys

    @field_validator("topic", "discovery_prefix")
    @classmethod
    def _prefix(cls, topic: str) -> str:
        prefix = topic.rstrip("/")
        if not prefix or prefix.startswith("$") or len(prefix) > 200:
            raise ValueError('must be a short name that does not start with $, such as "home/pv"')
        return prefix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        passwords = (self.password, self.password_file, self.password_env)
        given = sum(source is not None for source in passwords)
        if given > 1:
            raise ValueError("give only one of password, password_file and password_env")
        if given and not self.username:
            raise ValueError('a password needs a user; add username = "..."')
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are only used with TLS; add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs the certificate that belongs to it; add cert_file")
        return self

    def read_password(self) -> SecretStr | None:
        """Raises ValueError.

        Not read while loading: commands that need no broker then work without the secret, and
        the daemon picks up a corrected file at its next attempt.
        """
        return read_secret("password", self.password, self.password_file, self.password_env)
