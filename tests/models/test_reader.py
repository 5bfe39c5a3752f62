import dataclasses
import math

import pytest
from epiphase.models import Model, ModelError, ModelWarning, catalog, limits, load_model, parse_model
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PAPERS, make_model

# Format 1 as users hold it. Later releases must read this text unchanged.
FORCED = """format = 1
title = "Seasonal SIR, café edition"
kind = "flow"
forcing_period = "2*pi/omega"
step = 0.001
domain = ["S >= 0", "I >= 0", "S + I <= 1"]

[parameters]
beta = { value = 400, range = [100, 1500], about = "transmission" }
swing = { value = 0.25, range = [0, 1], min = 0, max = 1 }
omega = { value = "2*pi", range = [0.1, 20] }
gamma = 40
births = "deaths"
deaths = 0.02

[states]
S = { start = "1 - I", range = [0, 1] }
I = { start = 0.002, range = [0, 1] }

[definitions]
contact = "beta*(1 + swing*cos(omega*t))"

[equations]
S = "births - contact*S*I - deaths*S"
I = "contact*S*I - (gamma + deaths)*I"
"""


def mathematics(model):
    return (
        model.equations,
        dict(model.params),
        dict(model.start),
        [entry.expression for entry in model.definitions.values()],
    )


def test_a_file_of_format_1():
    model = parse_model(FORCED)
    assert model.params == {
        "beta": 400,
        "swing": 0.25,
        "omega": 2 * math.pi,
        "gamma": 40,
        "births": 0.02,
        "deaths": 0.02,
    }
    assert model.start == {"S": 0.998, "I": 0.002} and model.forcing_period == 1 and model.prevalence == "I"
    assert model.parameters["gamma"].range == (0, 80)


def test_values_follow_until_they_are_set():
    model = parse_model(FORCED)
    assert model.with_params(deaths=0.1).params["births"] == 0.1
    assert model.with_params(births=0.3).with_params(deaths=0.1).params["births"] == 0.3
    assert model.with_start(I=0.25).start["S"] == 0.75
    assert model.params["deaths"] == 0.02


def test_models_are_immutable():
    model = parse_model(FORCED)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.step = 1
    with pytest.raises(TypeError):
        model.params["beta"] = 1


def test_a_range_is_no_bound_and_a_limit_is():
    assert parse_model(FORCED).with_params(beta=5000).params["beta"] == 5000
    influenza = load_model("influenza")
    assert influenza.with_params(c2=0.7, c3=0.3).params["c3"] == 0.3
    with pytest.raises(ModelError, match=r"c2 \+ c3 <= 1") as error:
        influenza.with_params(c2=0.81)
    assert error.value.names == ("c2", "c3") and isinstance(error.value, ValueError)


@pytest.mark.parametrize(
    "values",
    [{"swing": 1.5}, {"bta": 1}, {"beta": "abc"}, {"beta": math.nan}, {"beta": None}, {"omega": 0}, {"beta": 10**400}],
)
def test_bad_parameters(values):
    with pytest.raises(ModelError, match=next(iter(values))):
        parse_model(FORCED).with_params(**values)


def test_the_catalog(tmp_path):
    assert set(PAPERS) <= set(catalog()) and all(
        load_model(name).source and load_model(name).about for name in catalog()
    )
    (tmp_path / "mine.toml").write_text(FORCED, encoding="utf-8")
    assert load_model(tmp_path / "mine.toml").name == load_model(str(tmp_path / "mine.toml")).name == "mine"
    with pytest.raises(ModelError, match="did you mean influenza"):
        load_model("influensa")
    with pytest.raises(ModelError, match="Cannot read"):
        load_model(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    "saved",
    [
        FORCED.encode("utf-8-sig"),
        FORCED.encode("utf-16"),
        FORCED.encode("utf-16-be"),
        FORCED.encode("utf-16-le"),
        FORCED.encode("cp1252"),
        f"```toml\n{FORCED}```\n",
        FORCED.replace("\n", "\r\n").encode(),
        FORCED.replace("\n", "\r").encode(),
        FORCED.replace(" - ", " − ").replace("contact*S", "contact × S").replace("deaths*S", "deaths·S"),
        FORCED.replace('= "', "= “")
        .replace('"\n', "”\n")
        .replace('" }', "” }")
        .replace('I",', "I”,")
        .replace('pi",', "pi”,"),
        FORCED.replace('"flow"', '" Flow"'),
        FORCED.replace(" = ", "\u00a0=\u00a0"),
        FORCED.replace("gamma = 40", 'gamma = "40"')
        .replace("0.001", '"1e-3"')
        .replace("[100,", '["100",')
        .replace("format = 1", 'format = "1"'),
    ],
)
@pytest.mark.filterwarnings("ignore:The file does not say")
def test_files_as_people_save_them(saved):
    model = parse_model(saved)
    assert mathematics(model) == mathematics(parse_model(FORCED)) and model.title == "Seasonal SIR, café edition"


@pytest.mark.parametrize(
    ("page", "old", "new"),
    [
        ("cp1253", "beta", "β"),
        ("cp1251", "Seasonal SIR", "Сезонная модель эпидемии"),
        ("cp1251", "Seasonal SIR", "Модель кори"),
        ("cp1253", "Seasonal SIR", "Εποχικό μοντέλο επιδημίας"),
        ("cp1252", "*S", " × S"),
        ("cp1252", "Seasonal SIR", "INFECÇÃO"),
        ("cp1252", "Seasonal SIR", "População e infecção"),
        ("gbk", "Seasonal SIR", "季节性传染病模型"),
        ("gbk", "Seasonal SIR", "麻疹"),
        ("gbk", "Seasonal SIR", "流感"),
        ("gbk", "transmission", "传播率（每年）"),
        ("gbk", "beta", "β"),
        ("cp949", "Seasonal SIR", "계절성 감염병 모형"),
        ("cp932", "Seasonal SIR", "季節性の感染症モデル"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_told(page, old, new):
    text = FORCED.replace("café", "cafe").replace(old, new)
    with pytest.warns(ModelWarning, match="save it as UTF-8") as caught:
        model = parse_model(text.encode(page))
    assert model.text == text and model.notes == (str(caught[0].message),)
    assert parse_model(text.encode()).notes == parse_model(text.encode("utf-16")).notes == ()


def test_greek_names_quoted_or_not():
    bare = FORCED.replace("beta", "β").replace("gamma", "γ₁")
    for text in (bare, bare.replace("\nβ =", '\n"β" =').replace("\nγ₁ =", '\n"γ₁" =')):
        assert parse_model(text).with_params(β=3, γ1=2).params | {} == {
            "β": 3,
            "swing": 0.25,
            "omega": 2 * math.pi,
            "γ1": 2,
            "births": 0.02,
            "deaths": 0.02,
        }


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("beta*(1", "bta*(1", 21, "bta is not defined; did you mean beta?"),
        ("beta*(1", "Beta*(1", 21, "did you mean beta? Upper and lower case differ"),
        ('"contact*S*I', '"contact S I', 25, "write contact*S"),
        ('"contact*S*I', '"contact*SI', 25, "did you mean S*I?"),
        ("deaths = 0.02", "deaths = 0,02", 14, "Write 0.02"),
        ("value = 0.25", "value = 0,25", 10, "Write 0.25"),
        ("range = [0.1, 20]", "range = [0,1, 20]", 11, "decimals with a point"),
        ("range = [0.1, 20]", "range = [20, 20]", 11, "empty"),
        ("gamma = 40", "gamma = 2*20", 12, "needs quotes"),
        ("deaths = 0.02", 'deaths = "births"', 13, "in a circle"),
        ("gamma = 40", 'gamma = "S"', 12, "cannot depend on S"),
        ("gamma = 40", 'gamma = "10^400"', 12, "overflows"),
        ("gamma = 40", "gamma = 1e999", 12, "overflows"),
        ("gamma = 40", 'gamma = "exp(beta*beta)"', 12, "finite"),
        ("deaths*S", "9^9^9^9*S", 24, "overflows"),
        ("gamma = 40", "S = 40", 17, "already among the parameters"),
        ("gamma = 40", "t = 40", 12, "already has a meaning"),
        ('I = "contact*S*I - (gamma + deaths)*I"', "", 18, "I has no equation"),
        ('I = "contact', 'i = "contact', 25, "did you mean I?"),
        ('I = "contact', 'dI/dt = "contact', 25, "by its state alone"),
        ("step =", "stepp =", 5, "did you mean step or sweep?"),
        ("about =", "abuot =", 9, "did you mean about?"),
        ("[definitions]", "[definition]", 20, "did you mean definitions"),
        ("deaths*S", "deaths*S(t - 2)", 24, "not supported. In a flow, a chain of stages stands in for one"),
        ("deaths*S", "delay(S, 2)", 24, 'S_2 = "3/tau*(S_1 - S_2)"'),
        ('"2*pi/omega"', '"pi/omega"', 4, "do not repeat"),
        ("cos(omega*t)", "1", 4, "do not use t"),
        ('"flow"', '"ode"', 3, "map, flow"),
        ("format = 1", "format = 2", 1, "newer Epiphase"),
        ("start = 0.002", "start = -1", 18, "outside the domain"),
        ('"S >= 0"', '"S"', 6, "not a condition"),
        ("[equations]", '[view]\ndiagram = { x = "bet" }\n[equations]', 24, "did you mean beta?"),
    ],
)
def test_a_mistake_gets_its_line_and_a_remedy(old, new, line, words):
    assert old in FORCED
    with pytest.raises(ModelError) as error:
        parse_model(FORCED.replace(old, new, 1))
    assert words in str(error.value) and str(error.value).startswith(f"Line {line}: ")


def test_a_slider_cannot_break_the_forcing_period():
    model = parse_model(FORCED.replace('"2*pi/omega"', "1"))
    assert model.with_params(omega="4*pi", beta=300).forcing_period == 1
    with pytest.raises(ModelError, match="repeat"):
        model.with_params(omega=5)


def chain(count, terms=1):
    states = {f"x{k}": 0.1 for k in range(count)}
    return make_model("map", states, {name: " + ".join([f"0.01*sin({name})"] * terms) for name in states})


def test_limits_lie_above_real_models_and_refuse_the_rest():
    assert len(chain(limits.MAX_STATES, 4).states) == limits.MAX_STATES
    for build, words in (
        (lambda: chain(limits.MAX_STATES + 1), "limit is 32"),
        (lambda: chain(30, 15), "derivatives"),
        (lambda: chain(8, 90), "operations"),
        (lambda: parse_model(FORCED + "#" * limits.MAX_FILE_BYTES), "larger"),
        (lambda: parse_model("a = " + "[" * 50_000), "nested"),
    ):
        with pytest.raises(ModelError, match=words):
            build()


def test_nested_definitions_do_not_blow_up():
    definitions = "\n".join(f'd{k} = "d{k - 1}*d{k - 1} + 0.1"' for k in range(1, 200))
    model = parse_model(
        f'kind = "map"\n[states]\nx = 0.1\n[definitions]\nd0 = "x"\n{definitions}\n[equations]\nx = "d199"'
    )
    assert model.evaluate(model.equations["x"]) == pytest.approx((1 - math.sqrt(0.6)) / 2)


JUNK = [
    '"',
    "'",
    "[",
    "]",
    "{",
    "}",
    "=",
    ",",
    "\n",
    "nan",
    "-inf",
    "true",
    "1979-05-27",
    "[]",
    "{}",
    '""',
    '"t"',
    "0",
    "-1",
    "1e308",
    "“",
    "β",
    "\0",
]
TABLES = [
    "view",
    "presets.a",
    "[lesson]",
    "quantities",
    "conditions.c",
    "network",
    "network.couplings",
    "[published]",
    "view.plane",
]
KEYS = ["x", "y_range", "panes", "starts", "parameters", "start", "step", "network", "regions", "when", "says", "value"]
KEYS += ["region", "marks", "plots", "preset", "title", "mean", "kind"]


def loads_or_refuses(text):
    try:
        assert isinstance(parse_model(text), Model)
    except ModelError as error:
        assert error.message


@settings(max_examples=1200)
@given(
    st.lists(st.tuples(st.integers(0, len(FORCED)), st.integers(0, 14), st.sampled_from(JUNK)), min_size=1, max_size=3)
)
def test_any_edit_gives_a_model_or_a_model_error(edits):
    text = FORCED
    for place, length, junk in edits:
        text = text[:place] + junk + text[place + length :]
    loads_or_refuses(text)


@settings(max_examples=1200)
@given(
    st.sampled_from(TABLES),
    st.dictionaries(
        st.sampled_from(KEYS),
        st.sampled_from([*JUNK[9:20], '"S"', '"beta"', '["S"]', "[[]]", "{ S = [] }", '[{ S = "x" }]']),
        max_size=3,
    ),
)
def test_any_table_gives_a_model_or_a_model_error(table, entries):
    loads_or_refuses(f"{FORCED}\n[{table}]\n" + "\n".join(f"{key} = {value}" for key, value in entries.items()))


@given(st.binary(max_size=60) | st.text(max_size=60))
def test_any_bytes_give_a_model_error(content):
    with pytest.raises(ModelError):
        parse_model(content)


def test_the_notebook_display_keeps_text_as_text():
    shown = parse_model(FORCED.replace("transmission", "<img src=x>")).with_params(beta=123)._repr_markdown_()
    assert r"\frac{dS}{dt}" in shown and "| beta | 123 |" in shown and "<img" not in shown


DECAY = 'kind = "flow"\n[states]\nI = 0.1\n[equations]\nI = "-I"\n'


@pytest.mark.parametrize(
    "ending",
    [
        'domain = ["I >= 0"]',
        'domain = "I >= 0"',
        "step = 0.1",
        '[parameters]\ndomain = ["I >= 0"]',
        '[view.portrait]\ndomain = ["I >= 0"]',
        '[[lesson]]\ndomain = ["I >= 0"]',
        '[parameters]\nstep = { value = 0.1, about = "the step" }',
        "[parameters]\nforcing_period = 1",
    ],
)
def test_a_setting_inside_a_table_is_sent_to_the_top(ending):
    with pytest.raises(ModelError, match=r"Move it above the first \[table\]") as error:
        parse_model(DECAY + ending)
    assert error.value.line == len((DECAY + ending).splitlines())


@pytest.mark.parametrize("name", ["step", "forcing_period", "domain"])
@pytest.mark.parametrize("formula", ["-{}*I", "-I*{}²"])
def test_a_parameter_in_use_may_have_a_settings_name(name, formula):
    model = parse_model(DECAY.replace("-I", formula.format(name)) + f"[parameters]\n{name} = 2")
    assert model.params == {name: 2}
