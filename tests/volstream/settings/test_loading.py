import pytest

from volstream.errors import UserError
from volstream.settings.durations import parse_bar_size
from volstream.settings.loading import load_settings

FILE = """
prefix = "file."
portfolios = ["debt.toml"]
[kafka]
servers = "file:1"
[defaults]
horizons = [1, 10]
[symbols."BTC*"]
hours = "24/7"
bars = ["5m"]
[symbols."*USD"]
bars = ["1h"]
[models.thesis]
kind = "egarch"
ma = 1
distribution = "skewed-ged"
window = 521
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **flags):
        (tmp_path / "settings.toml").write_text(text)
        return load_settings(tmp_path / "settings.toml", **flags)

    return load


def test_patterns_apply_in_order_on_top_of_the_defaults(load, tmp_path):
    settings = load(FILE)
    own = settings.for_symbol("BTCUSD")
    assert (own.hours, own.bars, own.horizons) == ("24/7", ("1h",), (1, 10))
    assert settings.for_symbol("ACME").bars == ("1d",)
    assert settings.models_of(own)[-1].spec.window == 521
    assert settings.portfolios == [tmp_path / "debt.toml"]


def test_flags_override_the_environment_which_overrides_the_file(load, monkeypatch, tmp_path):
    monkeypatch.setenv("VOLSTREAM_KAFKA", "environment:2")
    monkeypatch.setenv("VOLSTREAM_PREFIX", "")
    monkeypatch.setenv("VOLSTREAM_CONFIG", str(tmp_path / "missing.toml"))
    settings = load(FILE, models="thesis, ewma", bars="60m")
    assert (settings.kafka.servers, settings.prefix) == ("environment:2", "")
    own = settings.for_symbol("BTCEUR")
    assert (own.models, own.bars) == (("thesis", "ewma"), ("1h",))
    with pytest.raises(UserError, match=r"missing\.toml"):
        load_settings()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("prefx = 'a'", "did you mean 'prefix'"),
        ("[defaults]\nhorizon = [1]", r"'defaults.horizon'; did you mean 'horizons'"),
        ("[defaults]\nhorizons = [0]", r"defaults.horizons\[0\]"),
        ("[defaults]\nlevels = [99]", r"defaults.levels\[0\]"),
        ("[defaults]\nmodels = ['garh']", "did you mean 'garch'"),
        ("[defaults]\ngrace = 'soon'", "not a duration"),
        ("[defaults]\ntimezone = 'Mars'", "not a time zone"),
        ("[symbols.X]\nhours = 'weekday'", r"did you mean 'weekdays'\?$"),
        ("[symbols.X]\nbars = ['2d']", 'symbols."X".*not a bar size'),
        ("[models.garch]\nwindw = 500", "did you mean 'window'"),
        ("[models.mine]\nwindow = 500", "needs a known kind"),
        ("[models.naive]\nkind = 'ewma'", "cannot name a model"),
        ("prefix = 'a b'", "prefix"),
        ("defaults = 3", "defaults"),
        ("[defaults", "not valid TOML"),
    ],
)
def test_the_error_names_the_invalid_setting(load, text, words):
    with pytest.raises(UserError, match=words):
        load(text)


@pytest.mark.parametrize(
    ("text", "name"), [("60s", "1m"), ("5min", "5m"), ("24h", "1d"), ("1M", "1mo")]
)
def test_a_bar_size_has_one_name(text, name):
    assert parse_bar_size(text).name == name


@pytest.mark.parametrize(
    ("line", "character"),
    [('prefix =\u00a0"secret"', "no-break space"), ("prefix = “secret”", "quotation mark")],
)
def test_a_pasted_character_is_named_without_its_line(tmp_path, line, character):
    (path := tmp_path / "settings.toml").write_text(f"# settings\n{line}\n", encoding="utf-8")
    with pytest.raises(UserError, match=f"line 2.*{character}") as caught:
        load_settings(path)
    assert "secret" not in str(caught.value)
