import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryJunctionTree

pytestmark = pytest.mark.filterwarnings("error")

NUMBERS = np.random.default_rng(0).normal(0, 3000, 300).round(2)
DAYS = pd.Timestamp("2019-12-01") + pd.to_timedelta(
    np.random.default_rng(0).integers(400, size=300), "D"
)
MOMENTS = DAYS + pd.to_timedelta(np.arange(300) * 7, "min")


def column(values):
    return pd.DataFrame({"x": values})


def german(number):
    return f"{number:,.2f} €".translate(str.maketrans(",.", ".,"))


def plain_day(day):
    return f"{day:%Y-%m-%d}"


#: Values, how they are typed, and how a filled one is written if that differs.
TEXTS = [
    (NUMBERS, "{:.2f}".format, None),
    (NUMBERS, lambda v: "-" * int(v < 0) + f"${abs(v):,.2f}", None),
    (NUMBERS, german, None),
    (NUMBERS, lambda v: f"{v:,.2f} kg".replace(",", "\u202f"), None),
    (NUMBERS.astype(int), "{:,}".format, None),
    (NUMBERS.astype(int) % 3, str, None),
    (NUMBERS, lambda v: f"({-v:.2f})" if v < 0 else f"{v:.2f}", "{:.2f}".format),
    (DAYS, plain_day, None),
    (DAYS, "{:%d/%m/%Y}".format, None),
    (DAYS, lambda d: f"{d.month}/{d.day}/{d.year}", None),
    (DAYS, "{:%d.%m.%y}".format, "{:%d.%m.%Y}".format),
    (DAYS, "{:%Y/%m/%d}".format, plain_day),
    (DAYS, "{:%d-%b-%y}".format, plain_day),
    (DAYS, "{:%A, %B %d, %Y}".format, plain_day),
    (MOMENTS, "{:%Y-%m-%dT%H:%M:%S}".format, None),
    (MOMENTS, "{:%d.%m.%Y %I:%M %p}".format, "{:%d.%m.%Y %H:%M}".format),
]


@pytest.mark.parametrize(("values", "typed_as", "written_as"), TEXTS)
def test_text_gives_the_model_of_its_values_and_comes_back_as_text(values, typed_as, written_as):
    typed, text, write = column(values), column(list(map(typed_as, values))), written_as or typed_as
    plain, model = TCherryJunctionTree().fit(typed), TCherryJunctionTree().fit(text)
    for own, rows in ((model, text), (model, typed), (plain, text)):
        np.testing.assert_allclose(own.score_samples(rows), plain.score_samples(typed))
    drawn, expected = (own.sample(50, random_state=0).x for own in (model, plain))
    assert drawn.tolist() == list(map(write, expected))
    filled = write(plain.impute(column([None])).x[0])
    assert model.impute(column([text.x[0], None])).x.tolist() == [text.x[0], filled]


def test_a_later_column_may_be_typed_in_any_other_way():
    spellings = [list(map(typed_as, DAYS)) for values, typed_as, _ in TEXTS if values is DAYS]
    expected = TCherryJunctionTree().fit(column(DAYS)).score_samples(column(DAYS))
    for first in spellings:
        model = TCherryJunctionTree().fit(column(first))
        for later in spellings:
            np.testing.assert_allclose(model.score_samples(column(later)), expected)


def test_all_rows_settle_the_order_and_otherwise_training_does(monkeypatch):
    monkeypatch.setattr("sktcherry._counting.sample._BLOCK_CELLS", 1)
    days = DAYS[np.argsort(DAYS.day)]  # so that no day of the first block is past the 12th
    model = TCherryJunctionTree().fit(column(days.strftime("%m/%d/%Y")))
    expected = model.score_samples(column(days))
    np.testing.assert_allclose(model.score_samples(column(days.strftime("%d/%m/%Y"))), expected)
    assert model.score(column(["03/04/2020"])) == model.score(column(["2020-03-04"]))
    with pytest.raises(ValueError, match=r"ambiguous: '03\.04\.2020'"):
        model.score(column(["03.04.2020"]))


@pytest.mark.parametrize("cell", ["$5", "5.0", "$ 5.00", " 5 ", "\uff15"])
def test_one_cell_typed_otherwise_changes_nothing(cell):
    prices = [f"${price:,.2f}" for price in np.abs(NUMBERS)]
    odd, usual = (TCherryJunctionTree().fit(column([*prices, own])) for own in (cell, "$5.00"))
    assert odd.score(column(prices)) == usual.score(column(prices))


@pytest.mark.parametrize("as_text", [str, float])
@pytest.mark.parametrize("numbers", [NUMBERS, NUMBERS.round() % 3])
def test_strays_are_gaps_with_one_warning_at_fit_and_afterwards(numbers, as_text):
    dirty = column(pd.Series([*map(as_text, numbers), "?", "#DIV/0!", " "], dtype=object))
    clean = TCherryJunctionTree().fit(column([*numbers, None, None, None]))
    for call in (
        lambda: TCherryJunctionTree().fit(dirty).score(column(numbers)) * 300,
        lambda: clean.score(dirty) * 303,
    ):
        with pytest.warns(UserWarning, match=r"\['#DIV/0!', '\?'\] are no numbers") as heard:
            assert call() == pytest.approx(clean.score(column(numbers)) * 300)
        assert len(heard) == 1


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("{} kg", "5 lb"),
        ("${}", "€5"),
        ("{}", "<3"),
        ("{}", "about 3"),
        ("{}.5K", "950"),
        ("1/13/20{}", "2/30/2020"),
    ],
)
def test_a_text_with_a_digit_is_never_dropped(usual, odd):
    texts = [usual.format(i) for i in range(10, 60)]
    model = TCherryJunctionTree().fit(column(texts))
    for call in (model.score, model.fit):
        with pytest.raises(ValueError, match=f"column 'x'.*'{odd}'.* cannot be read"):
            call(column([*texts, odd]))


def test_a_percentage_is_not_taken_for_a_plain_number():
    with pytest.raises(ValueError, match="'5%'"):
        TCherryJunctionTree().fit(column(NUMBERS)).score(column(["5%", "7%"]))


@pytest.mark.parametrize(
    "texts",
    [
        [f"{a:02}/{b:02}/2020" for a in range(1, 9) for b in range(1, 9)],
        ["13/01/2020", "01/13/2020", "01/02/2020"],
        [f"{i},{i + 100}" for i in range(1, 50)],
    ],
)
def test_ambiguous_text_is_refused(texts):
    model = TCherryJunctionTree().fit(column(DAYS if "/" in texts[0] else NUMBERS))
    for call in (model.score, model.fit):
        with pytest.raises(ValueError, match=r"column 'x'.*ambiguous: '.*' may have"):
            call(column(texts))
    TCherryJunctionTree(categorical_features=["x"]).fit(column(texts))


@pytest.mark.parametrize(
    "texts",
    [
        *(
            [form.format(i * 77, i) for i in range(40)]
            for form in ("{:05}", "u{}", "{}A{}", "+4{}")
        ),
        [f"2.{minor}" for minor in range(30)],
        [f"3.{minor}.{patch}" for minor in range(1, 6) for patch in range(8, 14)],
        [*map(str, range(100, 140)), "V57", "E849"],
        ["2", "4", "more"],
        ["0", "1", "3+"],
        ["10-19", "20-29", "30-39"],
        ["May", "June", "May 5"],
    ],
    ids=lambda texts: texts[-1],
)
def test_codes_versions_and_levels_stay_labels(texts):
    model = TCherryJunctionTree().fit(column(texts * 2))
    assert sorted(model.categories_[0]) == sorted(texts)
    assert " labels" in model.summary()


def test_free_text_draws_no_warning():
    texts = [f"it was late {i} times" for i in range(99)] + ["It was late 5 times"]
    assert TCherryJunctionTree().fit(column(texts)).categories_[0].tolist() == ["<other>"]


def test_evidence_on_a_date_may_be_text():
    model = TCherryJunctionTree().fit(column(DAYS).assign(late=DAYS.year > 2019))
    assert model.query("late", {"x": "2019-12-05"}).values[0] > 0.8
    assert model.sample(evidence={"x": "2019-12-05"}).x[0] == pd.Timestamp("2019-12-05")
    with pytest.raises(ValueError, match="column 'x': 'soon' is unknown"):
        model.query("late", {"x": "soon"})


@pytest.mark.parametrize("form", ["$-{:.2f}", "-${:.2f}", "(${:.2f})", "$\u2212{:.2f}"])
def test_a_sign_counts_wherever_it_is_written(form):
    amounts = np.arange(1, 61) * 1.1
    X = [[form.format(a)] for a in amounts[:30]] + [[f"${a:.2f}"] for a in amounts[30:]]
    (edges,) = TCherryJunctionTree().fit(X).bin_edges_
    assert edges[[0, -1]] == pytest.approx([-33, 66])
