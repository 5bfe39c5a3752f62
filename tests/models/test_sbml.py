import math
import pickle

import libsbml
import pytest
from epiphase import compute
from epiphase.app.cli import main
from epiphase.models import ModelError, limits, load_model, parse_model
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_run import run


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2].replace("\n", "")


def sbml(version=2, attributes="", **lists):
    """A file of level 3, with each list on a line of its own."""
    lists.setdefault("Compartments", [compartment("town", 1)])
    body = "\n".join(f"<listOf{name}>{''.join(entries)}</listOf{name}>" for name, entries in lists.items())
    return (
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version{version}/core" level="3" version="{version}">\n'
        f'<model id="trial" {attributes}>\n{body}\n</model></sbml>'
    )


def compartment(name, size, constant="true"):
    return f'<compartment id="{name}" size="{size}" spatialDimensions="3" constant="{constant}"/>'


def species(name, place="town", **given):
    given = {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false", **given}
    return f'<species id="{name}" compartment="{place}" ' + " ".join(f'{k}="{v}"' for k, v in given.items()) + "/>"


def parameters(**values):
    return [f'<parameter id="{name}" value="{value}" constant="false"/>' for name, value in values.items()]


def reaction(name, reactants, products, rate, attributes="", **local):
    def side(title, counts):
        entry = '<speciesReference species="{}" stoichiometry="{}" constant="true"/>'
        return f"<{title}>{''.join(entry.format(*pair) for pair in counts.items())}</{title}>" if counts else ""

    own = "".join(f'<localParameter id="{key}" value="{value}"/>' for key, value in local.items())
    law = mathml(rate) + (own and f"<listOfLocalParameters>{own}</listOfLocalParameters>")
    sides = side("listOfReactants", reactants) + side("listOfProducts", products)
    return f'<reaction id="{name}" reversible="false" {attributes}>{sides}<kineticLaw>{law}</kineticLaw></reaction>'


def rule(kind, name, formula):
    return f'<{kind}Rule variable="{name}">{mathml(formula)}</{kind}Rule>'


def initially(name, formula):
    return f'<initialAssignment symbol="{name}">{mathml(formula)}</initialAssignment>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{mathml(formula)}</functionDefinition>'


def event(trigger, before="true", extra="", **changes):
    assignments = "".join(f'<eventAssignment variable="{k}">{mathml(v)}</eventAssignment>' for k, v in changes.items())
    return (
        f'<event useValuesFromTriggerTime="true"><trigger initialValue="{before}" persistent="true">{mathml(trigger)}'
        f"</trigger>{extra}<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def priority(formula):
    return f"<priority>{mathml(str(formula))}</priority>"


def late(text):
    return text.replace('TriggerTime="true"', 'TriggerTime="false"')


def growing(rate="1", **lists):
    return sbml(Parameters=parameters(x=0.6, k=2), Rules=[rule("rate", "x", rate)], **lists)


SEIR = sbml(
    attributes='name="Épidémie &quot;A&quot;"',
    FunctionDefinitions=[function("contact", "lambda(b, s, i, n, b*s*i/n)")],
    Compartments=[compartment("town", 2)],
    Species=[species(name, initialConcentration=start) for name, start in zip("SEIR", (90, 4, 6, 0), strict=True)],
    Parameters=parameters(N=0, beta=0.5),
    Rules=[rule("assignment", "N", "S + E + I + R")],
    Reactions=[
        reaction("infection", {"S": 1, "I": 1}, {"E": 1, "I": 1}, "town*contact(beta, S, I, N)"),
        reaction("onset", {"E": 1}, {"I": 1}, "town*k*E", k=0.25),
        reaction("recovery", {"I": 1}, {"R": 1}, "town*k*I", k=0.1),
    ],
)


def test_reactions_become_transitions_with_their_ids():
    model = parse_model(SEIR.encode())
    assert model.params == {"beta": 0.5, "onset_k": 0.25, "recovery_k": 0.1} and model.title == 'Épidémie "A"'
    assert [float(model.evaluate(rate)) for rate in model.equations.values()] == pytest.approx([-2.7, 1.7, 0.4, 0.6])
    assert model.is_all_transitions and model.infected == ("E", "I") and list(model.infections) == ["E"]
    assert 'infection = { from = "S", to = "E", rate = "beta*S*I/N" }' in model.text
    assert parse_model(model.text) == pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    "text",
    [
        SEIR.replace('"I"', '"P"').replace(" I ", " P "),
        SEIR.replace("</listOfReactions>", reaction("births", {}, {"I": 1}, "0.1*I") + "</listOfReactions>"),
        SEIR.replace("</listOfReactions>", reaction("again", {"E": 1}, {"I": 1}, "E*I") + "</listOfReactions>"),
    ],
    ids=["autocatalysis", "born infected", "reinfection"],
)
def test_the_infected_are_not_guessed_where_there_is_doubt(text):
    assert parse_model(text).infected == ()


def test_amounts_concentrations_stoichiometry_and_conversion_factors():
    text = sbml(
        attributes='conversionFactor="all"',
        Compartments=[compartment("small", 0.5), compartment("large", 4)],
        Species=[
            species("A", "small", initialAmount=3),
            species("B", "large", initialConcentration=1, conversionFactor="own"),
            species("C", "large", initialConcentration=2, hasOnlySubstanceUnits="true"),
            species("fuel", "large", initialAmount=2, boundaryCondition="true"),
        ],
        Parameters=parameters(all=1.5, own=10),
        Reactions=[reaction("r", {"A": 2, "fuel": 1}, {"B": 1, "C": 3}, "0.1*A*fuel")],
    )
    model = parse_model(text)
    assert model.start == {"A": 6, "B": 1, "C": 8} and model.params["fuel"] == 0.5 and not model.is_all_transitions
    extent = (1 - math.exp(-0.3 * 2)) * 3 / (2 * 1.5)  # A decays at 2 × 1.5 × 0.1 × 0.5/0.5
    end = run(model, 2)
    assert [end[name] for name in "ABC"] == pytest.approx([6 * math.exp(-0.6), 1 + 2.5 * extent, 8 + 4.5 * extent])


def test_a_growing_compartment_dilutes():
    text = sbml(
        Compartments=[compartment("town", 2, constant="false")],
        Species=[species("A", initialConcentration=3), species("B", initialAmount=1, boundaryCondition="true")],
        Rules=[rule("rate", "town", "1")],
        Reactions=[reaction("loss", {"A": 1}, {}, "town*A")],
    )
    end = run(parse_model(text), 2)
    assert (end["A"], end["B"]) == pytest.approx((6 * math.exp(-2) / 4, 0.25))


def test_a_stoichiometry_with_a_rule():
    making = reaction("r", {}, {"A": 7}, "1").replace("<speciesReference", '<speciesReference id="n"')
    text = sbml(Species=[species("A", initialAmount=0)], Rules=[rule("assignment", "n", "2*time")], Reactions=[making])
    assert run(parse_model(text), 3)["A"] == pytest.approx(9)


def test_an_initial_assignment_holds_at_the_start_only():
    text = sbml(
        Parameters=parameters(x=1, k=2, first=0),
        InitialAssignments=[initially("first", "k + x + time")],
        Rules=[rule("rate", "x", "k")],
        Events=[event("time >= 1", k="0"), event("2 < time", k="first")],
    )
    model = parse_model(text)
    assert [model.evaluate(entry.at) for entry in model.events.values()] == [1, 2]
    assert run(model, 4)["x"] == pytest.approx(1 + 2 + 0 + 2 * 3)


@pytest.mark.parametrize(
    ("trigger", "before", "end"),
    [
        ("x > 2", "true", 1.6),
        ("x > 0.5 && time < 0.1", "true", 3.6),
        ("x > 0.5 && time < 0.1", "false", 3),
        ("time >= 0", "true", 3.6),
        ("time >= 0", "false", 3),
        ("time > 0", "true", 3),
        ("time == k", "true", 1),
    ],
)
def test_an_event_fires_when_its_trigger_turns_true(trigger, before, end):
    assert run(parse_model(growing(Events=[event(trigger, before, x="0")])), 3)["x"] == pytest.approx(end)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("piecewise(1, x > 1, 2, 0 < x < 1, 3) + piecewise(10, false, 20)", 22),
        (
            "root(3, x) + sqrt(x) + log(2, x) + log10(x) + ln(x)",
            0.6 ** (1 / 3) + 0.6**0.5 + math.log2(0.6) + math.log10(0.6) + math.log(0.6),
        ),
        ("ceil(x) + 10*floor(-x) + 100*quotient(-7, k) + 1000*rem(-7, k)", 1 - 10 - 300 - 1000),
        ("sec(x) + 2*csc(x) + 3*cot(x)", 1 / math.cos(0.6) + 2 / math.sin(0.6) + 3 / math.tan(0.6)),
        (
            "sinh(x) + 2*sech(x) + 3*csch(x) + 4*coth(x)",
            math.sinh(0.6) + 2 / math.cosh(0.6) + 3 / math.sinh(0.6) + 4 / math.tanh(0.6),
        ),
        ("arcsinh(x) + 2*arccosh(k) + 3*arctanh(x)", math.asinh(0.6) + 2 * math.acosh(2) + 3 * math.atanh(0.6)),
        ("arccsch(k) + 2*arcsech(x) + 3*arccoth(k)", math.asinh(0.5) + 2 * math.acosh(1 / 0.6) + 3 * math.atanh(0.5)),
        ("arcsin(x) + 2*arccos(-x) + 3*arctan(k)", math.asin(0.6) + 2 * math.acos(-0.6) + 3 * math.atan(2)),
        ("arccsc(-k) + 2*arcsec(k) + 3*arccot(-k)", math.asin(-0.5) + 2 * math.acos(0.5) + 3 * math.atan(-0.5)),
        ("arcsin(k - 1) + 2*arccos(1 - k) + factorial(ceil(7*x))", 2.5 * math.pi + 120),
        ("xor(true, x > 0, k > 0) + 2*xor(true, true) + 4*implies(false, false) + 8*and() + 16*or()", 13),
        ("factorial(4) + arctan(-1) + exponentiale + avogadro/1e23", 24 - math.pi / 4 + math.e + 6.02214179),
        ("(-k)^2 - -x^2 + k^-1 - (k - x) + max(x) + plus() + times()", 4 + 0.36 + 0.5 - 1.4 + 0.6 + 1),
    ],
)
def test_mathml(formula, value):
    model = parse_model(growing(formula))
    assert model.evaluate(model.equations["x"]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("events", "x", "k"),
    [
        ([event("time > 1", x="k"), event("time >= 1", k="x")], 3, 1.6),
        ([event("x > 2.1", x="-k"), event("x > 2.1", k="x")], -1.5, 2.1),
        ([event("x < 1", before="false", x="k"), event("k > 1", before="false", k="x")], 4, 0.6),
        ([event("time > 1", extra=priority(1), x="x + 5"), event("time > 1", extra=priority(2), x="0")], 7.6, 2),
        ([late(event("time > 1", extra=priority(n), x=new)) for n, new in ((1, "2*x"), (2, "x + 1"))], 6.2, 2),
    ],
    ids=["at one date", "on one condition", "at the start", "the last priority wins", "in the order of priority"],
)
def test_events_that_come_together(events, x, k):
    end = run(parse_model(growing(Events=events)), 2)
    assert (end["x"], end["k"]) == pytest.approx((x, k))


def test_a_trigger_in_time_alone_is_seen_however_briefly_it_holds():
    model = parse_model(growing("0", Events=[event("sin(20*time) > 0.99999", x="x + 1")]))
    assert compute.trajectory(model, duration=3)["x"].values[-1] == pytest.approx(0.6 + 10)  # 20t = π/2 + 2πn


@pytest.mark.parametrize(("trigger", "first"), [("time >= 0", 0), ("time > 0", 0.6)])
def test_the_first_value_follows_an_event_at_the_start(trigger, first):
    model = parse_model(growing(Events=[event(trigger, "false", x="0")]))
    assert compute.trajectory(model, duration=1)["x"].values[[0, -1]] == pytest.approx([first, 1])


def test_a_file_without_states_gets_a_clock():
    model = parse_model(sbml(Parameters=parameters(atan=0), Rules=[rule("assignment", "atan", "arctan(time)")]))
    assert list(model.states) == ["clock"]
    assert model.evaluate(model.equations["clock"]) == 1
    assert model.resolve({"t": 1})["atan_"] == pytest.approx(math.pi / 4)


def test_rate_of_and_a_constraint():
    text = sbml(
        Parameters=parameters(x=3, y=0),
        Rules=[rule("rate", "y", "2*rateOf(x)"), rule("rate", "x", "-x")],
        Constraints=[f"<constraint>{mathml('x < 5')}</constraint>"],
    )
    model = parse_model(text)
    assert model.evaluate(model.equations["y"]) == -6 and [entry.text for entry in model.constraints] == ["x < 5"]


def test_ids_that_cannot_be_names():
    long = "a" * 50
    values = parameters(t=1, t_=2, step=3, _k=4, **{long: 5, long + "b": 6})
    model = parse_model(sbml(Parameters=values, Rules=[rule("rate", "t", f"t_*time + _k*{long} - {long}b")]))
    assert run(model, 2)["t_2"] == pytest.approx(1 + 4 + 28) and "t is t_2" in model.text


LEVEL_2 = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model name="Décroissance">
<listOfCompartments><compartment id="c"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="c" initialAmount="5"/></listOfSpecies>
<listOfReactions><reaction id="r"><listOfReactants><speciesReference species="A">
<stoichiometryMath>{mathml("3/2")}</stoichiometryMath></speciesReference></listOfReactants>
<kineticLaw>{mathml("k*A")}<listOfParameters><parameter id="k" value="0.2"/></listOfParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


def test_level_2_in_its_declared_encoding_from_the_command_line(tmp_path):
    (tmp_path / "decay.xml").write_bytes(LEVEL_2.encode("latin-1"))
    assert main(["convert", str(tmp_path / "decay.xml"), "-o", str(tmp_path / "decay.toml")]) == 0
    model = load_model(tmp_path / "decay.xml")
    assert model == load_model(tmp_path / "decay.toml") and (model.title, model.notes) == ("Décroissance", ())
    assert model.params == {"k": 0.2} and run(model, 2)["A"] == pytest.approx(5 * math.exp(-0.6))


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
DOUBLING = [function("f0", "lambda(a, a*a)"), *(function(f"f{k + 1}", f"lambda(a, f{k}(f{k}(a)))") for k in range(9))]
REFUSED = {
    "algebraic rules": sbml(Rules=[f"<algebraicRule>{mathml('town - 1')}</algebraicRule>"]),
    "events with a delay": growing(Events=[event("x > 1", extra=f"<delay>{mathml('2')}</delay>", x="0")]),
    "a priority between events on a condition": growing(Events=[event("x > 1", extra=priority(2), x="0")] * 2),
    "a priority that changes": growing(Events=[event("time > 1", extra=priority("x"), x="0")] * 2),
    "in different ways": growing(Events=[late(event("time > 1", x="k")), event("time > 1", k="x")]),
    "set off together": growing(Events=[event("time > 1", x="9"), event("x > 5", k="7"), event("x > 4", x="k")]),
    "triggers overlap": growing(Events=[event("time > 1", k="7"), event("1 <= time && x > 0", x="k")]),
    "through a rule": sbml(
        Compartments=[compartment("town", 1, "false")],
        Species=[species("A", initialConcentration=1)],
        Parameters=parameters(k=2),
        Rules=[rule("assignment", "town", "k"), rule("rate", "A", "1")],
        Events=[event("time > 1", k="4")],
    ),
    "Delays such as x": growing("delay(x, 1)"),
    "fast reactions": sbml(1, Reactions=[reaction("r", {}, {}, "1", 'fast="true"')]),
    "without a kinetic law": sbml(Reactions=['<reaction id="r" reversible="false"/>']),
    "only an annotation": growing("draw(1)", FunctionDefinitions=[function("draw", "lambda(a, NaN)")]),
    "number inf": growing("INF"),
    "package comp": growing().replace("level=", COMP).replace("</model>", "<comp:listOfSubmodels/></model>"),
    "level 1": growing().replace('level="3"', 'level="1"'),
    "k has no finite value": growing("k").replace('value="2"', ""),
    "y is used but not defined": growing("y"),
    "in a circle": growing("f(x)", FunctionDefinitions=[function("f", "lambda(a, f(a))")]),
    "functions written out": growing("f9(x)", FunctionDefinitions=DOUBLING),
    "DOCTYPE": '<!DOCTYPE sbml [<!ENTITY x SYSTEM "beside.txt">]>' + growing().replace("trial", "&x;"),
    "nested more than": growing().replace("</model>", "<a>" * 20_000),
    "namespaces": growing().replace("<sbml", "<sbml" + "".join(f' xmlns:a{k}="b{k}"' for k in range(3000))),
    "4,000 elements": growing("k + x").replace("<plus/>", "<plus/>" + "<pi/>" * 30_000),
    "larger than the limit": growing() + " " * limits.MAX_FILE_BYTES,
    "limit is 32": sbml(Species=[species(f"A{k}", initialAmount=1) for k in range(33)]),
    "not valid XML": growing()[:-20],
    "not valid SBML": growing().replace("listOfRules", "listOfRulez"),
    "is not SBML": "<html></html>",
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_supported_is_refused_by_name(words):
    with pytest.raises(ModelError, match=words):
        parse_model(REFUSED[words])


def test_notes_and_annotations_change_nothing():
    remarks = "<notes>β\n<p/></notes> <annotation/><annotation>" + "<a>" * 200 + "<b/>" * 40_000 + "</a>" * 200
    annotated = LEVEL_2.replace("<listOfCompartments>", f"{remarks}</annotation><listOfCompartments>")
    annotated = annotated.replace("</kineticLaw>", "<notes/></kineticLaw>")
    assert parse_model(annotated) == parse_model(LEVEL_2)
    with pytest.raises(ModelError, match="Line 6"):
        parse_model(annotated.replace('id="r"', 'id="r" fast="true"'))


def test_a_refusal_gives_the_line_in_the_xml():
    with pytest.raises(ModelError) as error:
        parse_model(LEVEL_2.replace('id="r"', 'id="r" fast="true"'))
    assert error.value.line == 5


PIECES = SEIR.replace("<", "\0<").replace('" ', '"\0 ').split("\0")


@settings(max_examples=300)
@given(st.integers(0, len(PIECES)), st.integers(0, 4), st.sampled_from(["", "", "<pi/>", "<apply/>", "<ci/>", *PIECES]))
def test_any_edit_gives_a_model_or_a_model_error(place, length, junk):
    try:
        assert parse_model("".join([*PIECES[:place], junk, *PIECES[place + length :]])).states
    except ModelError as error:
        assert error.message
