import shutil

import casadi as ca
import pytest

from flowsheet.solvers.native import compiled


@pytest.fixture
def function(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWSHEET_CACHE", str(tmp_path))
    x = ca.SX.sym("x")
    return ca.Function("f", [x], [ca.exp(x) / (1 + x**2)])


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_damaged_library_is_built_again(function, tmp_path):
    assert compiled(function).class_name() == "External"
    (library,) = (tmp_path / "kernels").iterdir()
    content = library.read_bytes()
    library.unlink()
    library.write_bytes(content[:1000])
    assert float(compiled(function)(0.7)) == float(function(0.7))
    assert library.stat().st_size == len(content)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_function_is_kept(function, monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    assert compiled(function) is function
