import pytest

from volstream.errors import UserError
from volstream.settings.connections import KafkaSettings, RedisSettings
from volstream.settings.schema import Settings
from volstream.state.connection import connect

OAUTH = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}
OAUTH |= {"username": "u", "password": "s3cret"}


def test_servers_may_have_spaces_ipv6_and_no_port():
    addresses = KafkaSettings("a.example:9093, [::1]:9094,b").addresses

    assert addresses == [("a.example", 9093), ("[::1]", 9094), ("b", 9092)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"kafka": {"servers": "kafka://host:9092"}}, "host:port"),
        ({"kafka": {"servers": "host:99999"}}, "host:port"),
        ({"kafka": {"security_protocol": "SASL_SSL"}}, "SASL_SSL needs a username and a password"),
        ({"kafka": {"password": "s3cret"}}, "needs security_protocol"),
        ({"kafka": {"ca_file": "ca.pem"}}, "needs security_protocol"),
        ({"redis": {"url": ":s3cret@host:6379"}}, "redis://"),
        ({"redis": {"ca_file": "ca.pem"}}, "rediss://"),
        ({"redis": {"sentinel_password": "s3cret"}}, "sentinel://"),
        ({"kafka": {"token_url": "https://login"}}, "OAUTHBEARER"),
        ({"kafka": OAUTH}, "needs a token_url"),
        ({"kafka": OAUTH | {"token_url": "https://u:s3cret@login"}}, "needs a token_url"),
        ({"kafka": {"retention": "a month"}}, "forever"),
        ({"kafka": {"retention": "0d"}}, "forever"),
        ({"kafka": {"instance_id": "worker 1"}}, "letters"),
    ],
)
def test_a_setting_that_would_be_ignored_or_fail_later_is_rejected(table, cause):
    with pytest.raises(UserError, match=cause) as refusal:
        Settings(table)

    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    "url",
    [
        "redis://user:s3cret@host:6379/0",
        "redis://:s3cret@s3cret@host",
        "redis://:s3cret?s3cret@host",
        "redis://host/0?password=s3cret",
    ],
)
def test_settings_print_without_their_secrets(url):
    kafka = KafkaSettings(security_protocol="SASL_SSL", username="u", password="s3cret")

    assert "s3cret" not in f"{kafka} {kafka!r} {RedisSettings(url, 's3cret')!r}"


@pytest.mark.parametrize(
    "url",
    [
        "redis://:s3cret/more@127.0.0.1:1/0",
        "redis://:s3cret@127.0.0.1:1,/0",
        "redis+sentinel://:s3cret@127.0.0.1:1",
    ],
)
def test_a_malformed_url_is_not_quoted(url):
    with pytest.raises(UserError, match="percent-encoded") as refusal:
        connect(RedisSettings(url))

    assert "s3cret" not in str(refusal.value)
