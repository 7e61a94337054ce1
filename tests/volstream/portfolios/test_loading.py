from datetime import date

import pytest

from tests.support.archives import workbook
from tests.support.debt import EXAMPLES, portfolio_from
from volstream.errors import UserError
from volstream.portfolios.loading import load_portfolio, load_portfolios
from volstream.replay.bundled import PORTFOLIO

HEAD = """
currency = "EUR"
rates_in = "percent"
fx.USD = "USDEUR"
rates.bank = { symbol = "BANK", quoted_in = "percent" }
"""
BOND = 'kind="fixed", amount=100, rate=5, matures=2030-01-15'
BOOK = HEAD + f"debt = [{{{BOND}}}]\n"
PLAN = 'debt_as_of = 2025-12-31\nplan = [{name="a", kind="fixed", tenor="5y", rate=4, share=1}]\n'
LISTED = HEAD + '[[debt]]\nfile = "loans.csv"\n'
LOANS = """name,kind,currency,amount,rate,reference,spread,issued,matures,refinance
Bond,fixed,USD,1500000.5,5.25,,,2020-03-15,2030-03-15,
Crédit,floating,,200000,,bank,1.5,2024-01-31,2029-01-31,no
"""


def test_the_examples_load_together():
    names = ("company", "exporter", "mx_domestic_2019", "mx_external_2019")
    portfolios = load_portfolios(EXAMPLES / f"{name}.toml" for name in names)
    company, _exporter, domestic, external = portfolios
    assert {debt.terms.kind for debt in domestic.debts} == {"bill", "fixed", "floating", "linked"}
    assert set(external.symbols) == {"USDMXN", "EURMXN", "JPYMXN", "CADMXN", "GBPMXN"}
    assert company.months == 60
    with pytest.raises(UserError, match="another portfolio is called 'demo-treasury'"):
        load_portfolios([PORTFOLIO, PORTFOLIO])


def test_only_the_factors_in_use_are_needed():
    assert portfolio_from(BOOK).symbols == {}


@pytest.mark.parametrize(
    ("unit", "written"),
    [("percent", "5"), ("decimal", "0.05"), ("decimal", '"5%"'), ("percent", '"500 bp"')],
)
def test_a_rate_in_each_stated_unit(unit, written):
    text = BOOK.replace('rates_in = "percent"', f'rates_in = "{unit}"')
    assert portfolio_from(text.replace("rate=5", f"rate={written}")).debts[0].terms.rate == 0.05


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('rates_in = "percent"', "", r"\[\[debt\]\] 1: rate: is 5 a percentage or a decimal"),
        ('rates_in = "percent"', 'rates_in = "decimal"', "rate: 5 is 500% a year"),
        (', quoted_in = "percent"', "", "rates.bank: say how it is quoted"),
        ('"USDEUR"', '"EUR/USD"', "fx.USD: EUR/USD reads as USD for one EUR.*inverted = true"),
        ('"USDEUR"', '"BANK"', "BANK cannot be both a rate and a price"),
        ('"USDEUR"', '{ symbol = "X", inverse = true }', "did you mean 'inverted'"),
        ('"USDEUR"', '{ symbol = "X", per = 1e-320 }', "per: expected `float` >= 1e-24"),
        ('kind="fixed"', 'kind="fixd"', "kind: 'fixd' is not known; did you mean 'fixed'"),
        ('kind="fixed"', 'name="x", kind="bill"', r"1 \('x'\): issued: is missing"),
        ('kind="fixed"', 'kind="floating"', "rate: does not apply.*`spread`"),
        ('kind="fixed"', 'kind="linked"', "index: is missing"),
        ("matures", "maturity", "unknown setting 'maturity'; did you mean 'matures'"),
        ("2030-01-15", '"15/01/2030"', "matures: write '15/01/2030' as a day"),
        ("amount=100", 'amount="1,000"', "amount: write '1,000' as a bare number"),
        ("share=1", 'share="1"', "share: write '1' as a bare number"),
        ('currency = "EUR"', "", "currency: is missing"),
        ("amount=100", "amount=nan", "amount"),
        ("rate=5", "rate=nan", "rate: .* is not an interest rate"),
        (
            "rate=5",
            'rate=5, currency="GBP"',
            r"currency: 'GBP' has no entry in \[fx\]; choose from EUR, USD",
        ),
        ("rate=5", "rate=5, issued=2031-01-01", "matures: 2030-01-15 must come after 2031-01-01"),
        ("rate=5", "rate=5, spread=1", "spread: needs a `reference`"),
        ("rate=5", 'rate=5, reference="bank"', "rate: give either it or a `reference`"),
        ("rate=5", 'rate=5, every="often"', 'every: write .often. like "28d"'),
        ("rate=5", 'rate=5, day_count="ACT/364"', "day_count: .* choose from actual/360, "),
        ("rate=5", 'rate=5, roll="next"', "roll: 'next' is not known"),
        ("rate=5", 'rate=5, calendar="TARGT"', "calendar: .*did you mean 'TARGET'"),
        ("rate=5", "rate=5, fixings={2026-01-15=3}", "fixings: they need a `reference`"),
        ("rates_in", "optimize.max_share = 0.5\nrates_in", "optimize: no shares between"),
        ("rate=5", "rate=5, budget=1", "budget: move it to the top of the file"),
        ("rates_in", "level = 95\nrates_in", "level: give a probability"),
        ("rates_in", 'name = "a/b"\nrates_in', "name: .* without a slash"),
        ("rates_in", "window = { months = 121 }\nrates_in", "one month to ten years"),
        ("rates_in", 'window = { from = "2027-13", months = 1 }\nrates_in', "window.from: .*month"),
        ("rates_in", 'scenarios.model = "arma"\nrates_in', "scenarios.model: .*mean 'arima'"),
        ("rates_in", "scenarios.arima_order.USB = [1, 1, 1]\nrates_in", "did you mean 'USD'"),
        ("debt_as_of = 2025-12-31", "", "debt_as_of: a plan refinances"),
        ("share=1", "share=0.9", "the shares add up to 0.9"),
        ("rates_in", "strategies.x = { b = 1 }\nrates_in", "strategies.x: 'b' is not known"),
        ("rates_in", "borrowing = { 2024 = 1 }\nrates_in", "borrowing: 2024 is before"),
    ],
)
def test_a_mistake_is_reported_with_its_file_field_and_remedy(old, new, complaint):
    with pytest.raises(UserError, match=rf"book\.toml: .*{complaint}"):
        portfolio_from((BOOK + PLAN).replace(old, new, 1))


HEDGED = (
    HEAD
    + """debt = [
  {name="bond", kind="fixed", currency="USD", amount=100, rate=5, matures=2030-01-15},
  {name="loan", kind="floating", amount=9, reference="bank", reset="period", matures=2030-01-15},
]
"""
)


@pytest.mark.parametrize(
    ("hedge", "complaint"),
    [
        ('kind="swap", debt="laon", rate=3', "debt: 'laon' is not known; did you mean 'loan'"),
        ('kind="swap", debt="loan"', r"rate: is missing: give it, or add \[curves.EUR\]"),
        ('kind="swap", debt="bond", rate=3', "reference: is missing"),
        ('kind="swap", rate=3', "debt: name the debt to hedge, or give `amount` and `matures`"),
        ('kind="swap", debt="loan", rate=3, amount=5', "amount: does not apply to a swap that"),
        ('kind="swap", debt="loan", rate=3, ratio=50', "ratio: expected `float` <= 2"),
        ('kind="swap", debt="loan", rate=3, start=2031-01-01', "start: must come before 'loan'"),
        ('kind="cap", debt="loan", cap=4', "premium: is missing: give what it costs, or 0"),
        ('kind="cap", debt="loan", rate=4, premium=0', "rate: does not apply.*use `cap`"),
        ('kind="cap", debt="bond", cap=4, premium=0', "'bond' does not float"),
        ('kind="collar", debt="loan", cap=2, floor=3, premium=0', "cap: must not be below"),
        ('kind="forward", debt="loan", fx_rate=1', "a forward needs a foreign currency"),
        ('kind="forward", debt="bond"', r"fx_rate: .*\[curves.USD\] and \[curves.EUR\]"),
        ('kind="swaption", debt="loan"', "kind: 'swaption' is not known"),
    ],
)
def test_a_mistake_in_a_hedge(hedge, complaint):
    with pytest.raises(UserError, match=rf"\[\[hedges\]\] 1: .*{complaint}"):
        portfolio_from(f"{HEDGED}hedges = [{{{hedge}}}]")


@pytest.mark.parametrize(
    ("curve", "complaint"),
    [
        ('EUR = {tenors={3m="A"}}', "curves.EUR: say how it is quoted"),
        ('EUR = {quoted_in="percent", tenors={}}', "give each tenor once"),
        ('EUR = {quoted_in="percent", tenors={1y="A", 12m="B"}}', "give each tenor once"),
        ('EUR = {quoted_in="percent", tenors={short="A"}}', "write 'short' like"),
        ('EUR = {quoted_in="percent", tenors={3m="USDEUR"}}', "both a rate and a price"),
        ('EUR = {quoted_in="decimal", tenors={3m="BANK"}}', "rates.bank: quoted_in must be"),
        ('GBP = {quoted_in="percent", tenors={3m="A"}}', r"'GBP' has no entry in \[fx\]"),
    ],
)
def test_a_mistake_in_a_curve(curve, complaint):
    with pytest.raises(UserError, match=complaint):
        portfolio_from(f"{BOOK}curves.{curve}")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((name, "actual/360") for name in ("ACT/360", "Act / 360", "A/360", "Actual/360")),
        ("ACT/365 Fixed", "actual/365"),
        ("30/360", "30E/360"),
        ("30U/360", "30/360 US"),
        ("act/act", "actual/actual ICMA"),
        ("DU/252", "business/252"),
    ],
)
def test_the_usual_spellings_of_day_counts(written, meant):
    portfolio = portfolio_from(BOOK.replace("rate=5", f'rate=5, every="6m", day_count="{written}"'))
    assert portfolio.debts[0].terms.day_count == meant
    is_ambiguous = written in ("30/360", "act/act")
    assert any(f"is read as {meant}" in note for note in portfolio.notes) == is_ambiguous


def test_the_defaults_that_were_applied_are_named():
    assert portfolio_from(HEDGED).notes == [
        'Default applied: every = "182d", for bond.',
        'Default applied: day_count = "actual/360", for bond, loan.',
        'Default applied: every = "28d", for loan.',
    ]


def test_a_list_can_state_a_fixing():
    loans = "kind,amount,reference,reset,matures,fixing,fixing date\n"
    loans += "floating,100,bank,period,2030-01-15,1.13,1970-01-11\n"
    assert portfolio_from(LISTED, loans=loans).debts[0].fixings == ((10, pytest.approx(0.0113)),)


def test_a_list_is_the_same_as_its_tables():
    tables = """debt = [
      {name="Bond", kind="fixed", currency="USD", amount=1500000.5, rate=5.25, issued=2020-03-15, matures=2030-03-15},
      {name="Crédit", kind="floating", amount=200000, reference="bank", spread=1.5, issued=2024-01-31, matures=2029-01-31, refinance=false},
    ]"""  # noqa: E501
    assert portfolio_from(LISTED, loans=LOANS).debts == portfolio_from(HEAD + tables).debts


def test_a_list_as_a_european_spreadsheet_saves_it():
    loans = (
        "\ufeffName;Kind;Currency;Importe;Rate;Reference;Spread;Issued;Matures;Refinance;Memo\r\n"
        "Bond;Fixed;usd;1.500.000,50;5,25 %;;;15.03.2020;15.03.2030;;call the bank\r\n"
        "Crédit;Floating;;200.000,00;;bank;1,5;31.01.2024;31.01.2029;No;\r\n"
    )
    mapped = LISTED + 'columns = { amount = "Importe" }\nignore = ["Memo"]'
    assert portfolio_from(mapped, loans=loans).debts == portfolio_from(LISTED, loans=LOANS).debts


@pytest.mark.parametrize("spread", ["150bp", "150 BPS", "1.5%"])
def test_a_rate_in_a_list_may_state_its_unit(spread):
    _, loan = portfolio_from(LISTED, loans=LOANS.replace("1.5,", f"{spread},")).debts
    assert loan.terms.rate == 0.015


def test_a_dash_with_a_percent_sign_is_an_empty_cell():
    bond, _ = portfolio_from(LISTED, loans=LOANS.replace("5.25,,,", "5.25,,- %,")).debts
    assert bond.terms.rate == 0.0525


def rate_in_workbook(folder, stored, unit):
    rows = [["kind", "amount", "rate", "matures"], ["fixed", 100, stored, date(2030, 1, 15)]]
    (folder / "loans.xlsx").write_bytes(workbook(Loans=rows))
    text = LISTED.replace(".csv", ".xlsx").replace('rates_in = "percent"', f'rates_in = "{unit}"')
    (folder / "book.toml").write_text(text)
    return load_portfolio(folder / "book.toml").debts[0].terms.rate


def test_a_workbooks_percentages_are_not_divided_by_a_hundred_again(tmp_path):
    with pytest.raises(UserError, match=r'rate: .*0\.0525.*rates_in = "decimal"'):
        rate_in_workbook(tmp_path, 0.0525, "percent")
    assert rate_in_workbook(tmp_path, 0.0525, "decimal") == 0.0525
    assert rate_in_workbook(tmp_path, 5.25, "percent") == 0.0525
    assert rate_in_workbook(tmp_path, "5bp", "percent") == 0.0005
    assert rate_in_workbook(tmp_path, 0, "percent") == 0


def test_the_table_fills_what_rows_leave_empty_where_it_applies():
    bond, loan = portfolio_from(LISTED + 'reset = "period"\nevery = "3m"', loans=LOANS).debts
    assert bond.terms.every == loan.terms.every == (3, "months")
    assert not loan.terms.compounded


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("spread", "margin", "column 'margin': is not a field"),
        ("bank", "bnk", "line 3: reference: 'bnk' has no entry in .*did you mean 'bank'"),
        (",2030-03-15", ",", "line 2: matures: is missing"),
        (",no", ",maybe", "line 3: refinance: 'maybe' is not known"),
        ("1.5,", "n/a,", "line 3: spread: 'n/a' is not a rate"),
        ("5.25", "five", "five"),
    ],
)
def test_a_mistake_in_a_list_names_its_line_or_column(old, new, complaint):
    with pytest.raises(UserError, match=rf"loans\.csv.*{complaint}"):
        portfolio_from(LISTED, loans=LOANS.replace(old, new))


def test_a_schedule_adds_up_the_days_of_a_month():
    due = "usd,date,EUR,Notes\n10,2027-01-05,1,a\n5,2027-01-20,,b\n,2027-02-01,2,c\n"
    dollars, euros = portfolio_from(LISTED + 'kind = "schedule"', loans=due).debts
    assert (dollars.unit, list(dollars.amounts.values())) == (("USD",), [15])
    assert (euros.unit, list(euros.amounts.values())) == ((), [1, 2])


def test_empty_cells_in_a_schedule_give_a_notice(tmp_path):
    (tmp_path / "book.toml").write_text(LISTED + 'kind = "schedule"')
    (tmp_path / "loans.csv").write_text(
        "month,USD,EUR,notes\n2027-01,5,,\n2027-02,,,\n2027-03,1,,a\n"
    )
    said = []
    load_portfolio(tmp_path / "book.toml", said.append)
    assert [text.split("; ")[0] for text in said] == [
        "loans.csv: USD has 1 empty cell, first on line 3",
        "loans.csv: EUR has 3 empty cells, first on line 2",
    ]


@pytest.mark.parametrize(
    ("due", "complaint"),
    [
        ("month,USD\n2027-01,5\n2027-02,n/a\n", "line 3: USD: 'n/a' is not a number"),
        ("month,GBP\n2027-01,5\n", "column 'GBP': is in neither"),
    ],
)
def test_a_mistake_in_a_schedule(due, complaint):
    with pytest.raises(UserError, match=complaint):
        portfolio_from(LISTED + 'kind = "schedule"', loans=due)


@pytest.mark.parametrize(
    ("headings", "complaint"),
    [
        ("Bank,Bonds,Total", "column 'Total': would count the others twice"),
        ("Bank,USD,EUR", "column 'EUR': is not the .*USD"),
    ],
)
def test_a_schedule_in_one_currency_takes_no_total_and_no_other_currency(headings, complaint):
    text = LISTED + 'kind = "schedule"\ncurrency = "USD"\n'
    due = f"month,{headings}\n2027-01,5,6,11\n"
    with pytest.raises(UserError, match=complaint):
        portfolio_from(text, loans=due)
    debts = portfolio_from(text + f'ignore = ["{headings.split(",")[-1]}"]', loans=due).debts
    assert [(debt.unit, *debt.amounts.values()) for debt in debts] == [(("USD",), 5), (("USD",), 6)]


def test_the_stream_is_told_of_lines_that_a_list_skips(tmp_path):
    (tmp_path / "book.toml").write_text(LISTED)
    (tmp_path / "loans.csv").write_text(LOANS.replace("Bond", "# 1"), encoding="utf-8")
    said = []
    load_portfolios([tmp_path / "book.toml"], said.append)
    assert "skipped line 2" in said[0]


def test_the_stream_refuses_a_portfolio_that_no_price_would_revalue(tmp_path):
    (tmp_path / "book.toml").write_text(BOOK)
    with pytest.raises(UserError, match="depends on no symbol"):
        load_portfolios([tmp_path / "book.toml"])


def test_a_missing_list():
    with pytest.raises(UserError, match=r"file: .*loans\.csv does not exist"):
        portfolio_from(LISTED)
