import math
import operator

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import tvtorch as tv
from tests.bodies import cantilever, material
from tvtorch.errors import InputError
from tvtorch.expressions import MAX_DEPTH, MAX_LENGTH, Expression
from tvtorch.problem.conditions import Traction
from tvtorch.problem.signals import Signal
from tvtorch.problem.values import Value

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

VARIABLES = {"x": 0.5, "y": -1.25, "z": 2.0, "t": 0.75, "pi": math.pi}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
FUNCTIONS = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "erf": math.erf, "atan": math.atan}


def evaluate(text, slack=0.0):
    point, time = torch.tensor([0.5, -1.25, 2.0], dtype=torch.float64), torch.tensor(0.75).double()
    return Expression(text)(point, time, slack).item()


def grow(pairs):
    """Texts and their values, from smaller texts and their values."""
    return st.one_of(
        st.builds(
            lambda a, sign, b: (f"({a[0]} {sign}{b[0]})", OPERATORS[sign](a[1], b[1])),
            pairs,
            st.sampled_from(list(OPERATORS)),
            pairs,
        ),
        st.builds(lambda f, a: (f"{f}({a[0]})", FUNCTIONS[f](a[1])), st.sampled_from(list(FUNCTIONS)), pairs),
        st.builds(lambda a, b: (f"({a[0]})/(1+({b[0]})^2)", a[1] / (1 + b[1] ** 2)), pairs, pairs),
        st.builds(lambda a, b: (f"max({a[0]}, {b[0]})", max(a[1], b[1])), pairs, pairs),
    )


LEAVES = st.sampled_from(list(VARIABLES.items())) | st.floats(-3, 3).map(
    lambda number: (repr(number), number)
)
WORDS = "x y t 1 0.5 1e400 9 + - * / ** ^ % ( ) ( ) , . < == and not if sin max [ ] ' _ lambda : j \n \0 é ²"


@seeded
@given(st.recursive(LEAVES, grow, max_leaves=8))
def test_values_agree_with_plain_arithmetic(pair):
    assert evaluate(pair[0]) == pytest.approx(pair[1], rel=1e-9, abs=1e-9)


@seeded
@given(st.lists(st.sampled_from(WORDS.split(" ")), max_size=8).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_number_or_an_input_error(text):
    try:
        outcome = evaluate(text)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, float) or outcome.startswith("cannot use")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*3^2", 18),
        ("1/2", 0.5),
        ("−1 % 3", 2),
        ("0 < x < 1 and not y > 0", 1),
        ("(x > 0) + (t > 0)", 2),
        ("where(t < 0.5, 1, 7)", 7),
        (" 1 +\n 2", 3),
        ("9^9^9^9", math.inf),
    ],
)
def test_precedence_and_spellings(text, value):
    assert evaluate(text) == value


def test_slack_makes_near_numbers_equal():
    assert [evaluate(f"x {sign} 0.5001", 1e-3) for sign in ("==", "<", ">=", "!=")] == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not a known function"),
        ("x.real", "only numbers"),
        ("[1][0]", "only numbers"),
        ("True", "only numbers"),
        ("sine(t)", "Did you mean 'sin'"),
        ("T", "Did you mean 't'"),
        ("min(1)", "takes 2"),
        ("0,5*t", "with a point"),
        ("2t", "not arithmetic"),
        ("1 # 2", "not an operator"),
        ("1e999", "overflows"),
        ("9" * 400, "overflows"),
        ("-" * (MAX_DEPTH + 1) + "1", "nested"),
        ("1" + " " * MAX_LENGTH, "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


few = settings(seeded, max_examples=40)
POINTS = torch.tensor([[0.5, -1.25, 2.0], [0.0, 1.0, -3.0]], dtype=torch.float64)


@few
@given(st.recursive(LEAVES, grow, max_leaves=6))
def test_many_times_at_once_give_what_each_gives_alone(pair):
    value, times = Value(pair[0], "load"), np.array([0.75, 0.0, 2.0])
    sampled = np.broadcast_to(value.sample(POINTS, times), (3, 2))
    assert sampled[0, 0] == pytest.approx(pair[1], rel=1e-9, abs=1e-9)
    assert sampled == pytest.approx(
        np.stack([value.at(POINTS, time) for time in times]), rel=1e-12, abs=1e-12
    )


@few
@given(st.floats(0.5, 3), st.floats(-0.2, 0.2), st.floats(-0.2, 0.2))
def test_a_parameter_may_be_an_expression_in_place(level, across, up):
    def modulus(mu):
        problem = cantilever(2, material(elastic=tv.NeoHookean(mu, 2.0)), mesh=tv.rectangle([1, 1], [1, 1]))
        body = tv.Simulation(problem, tv.Time(1, 1))._body
        return body.blocks[0].material.elastic.mu

    expected = modulus(lambda X: level + across * X[..., 0] - up * X[..., 1] ** 2)
    torch.testing.assert_close(modulus(f"{level!r} + {across!r}*x − {up!r}*y^2"), expected)


@few
@given(
    st.sampled_from(["{a}/(t - {p})", "t + {a}/({p} - t)^2", "{a}*tan(pi/2*t/{p})", "{a}*x*abs(t - {p})^-1"]),
    st.floats(1e-6, 1e6),
    st.floats(0.05, 0.99),
    st.sampled_from([1e-3, 1.0, 1e5]),
)
def test_a_load_is_refused_across_its_pole_and_not_before_it(form, size, share, end):
    signal = Signal(Traction, Value(form.format(a=size * end**3, p=share * end), "load"), POINTS)
    signal.refuse_poles(0.9 * share * end)
    with pytest.raises(InputError, match="load: grows without bound near t = "):
        signal.refuse_poles(end)


@few
@given(
    st.recursive(LEAVES, grow, max_leaves=6).map(lambda pair: pair[0])
    | st.sampled_from(
        ["t % 0.7", "t > 1.3", "sin(t)/t", "sin(1e6*t)", "1/((t - 1)^2 + 1e-8)", "sqrt(abs(t - 1))"]
    )
)
def test_a_bounded_load_has_no_pole(text):
    assert Signal(Traction, Value(text, "load"), POINTS).refuse_poles(3.0) is None
