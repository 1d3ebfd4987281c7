"""Slips that are easy to make in Python. Each must work as meant, or be refused in plain words."""

import pytest
import torch

import tvtorch as tv
from tests.bodies import cantilever, clamp, grid, material
from tests.learning.samples import plan, solid


def test_a_built_in_parameter_is_one_number():
    with pytest.raises(tv.InputError, match=r"lambda must be one number, but has the shape \(9,\)"):
        tv.NeoHookean(1.0, torch.ones(9))


def test_a_function_must_give_one_number_for_each_point():
    problem = tv.Problem(grid(2), material(), lambda x, t: 293 + x, [clamp("left", 2)])
    with pytest.raises(
        tv.InputError, match=r"initial.temperature: .* \(16,\), but gives the shape \(16, 2\)"
    ):
        tv.solve(problem, tv.Time(1, 1))


def test_inference_mode_is_refused():
    problem, body, tests = cantilever(2), solid(), plan(rows=3)
    for run in (lambda: tv.solve(problem, tv.Time(1, 1)), lambda: tv.run_tests(body, tests)):
        with torch.inference_mode(), pytest.raises(tv.InputError, match=r"Use torch\.no_grad"):
            run()
