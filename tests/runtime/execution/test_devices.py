"""A run keeps to the CPU and to exact arithmetic, however the host program has set JAX up."""

import os
import subprocess
import sys

import pytest

from tests.helpers import write

# A second client for the CPU stands in for a GPU: JAX prefers it, and its devices are not the CPU's.
WITH_AN_ACCELERATOR = """
import jax, thiele
from jax._src import xla_bridge
from thiele.runtime.execution import executables

jax.config.update("jax_num_cpu_devices", 2)
xla_bridge.register_backend_factory("accelerator", xla_bridge.make_cpu_client, priority=1000)
assert jax.devices()[0].client is not jax.devices("cpu")[0].client
for source in ("compiled", "stored"):
    executables._held.clear()
    with jax.set_mesh(jax.make_mesh((2,), ("x",))):
        assert thiele.load("spec.thiele").run()["x"] == 1
    for each in executables._held.values():
        assert each._code.function.runtime_executable().client is jax.devices("cpu")[0].client
        assert (each._stored is not None) == (source == "stored")
try:
    print(thiele.load("spec.thiele").run(set={"a": 0})["x"])
except thiele.ThieleError as error:
    print(error)
"""


@pytest.mark.slow
def test_neither_an_accelerator_nor_fast_maths_reaches_a_run(tmp_path):
    write(tmp_path, "scenarios 300_000\nassume a = 1\nresult x = mean(if scenario / a > 0 then 1 else 2)")
    settings = {"THIELE_CACHE": str(tmp_path / "cache"), "XLA_FLAGS": "--xla_cpu_enable_fast_math=true"}
    command = [sys.executable, "-c", WITH_AN_ACCELERATOR]
    assert "error: " in subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings, text=True)


@pytest.mark.slow
def test_jax_without_a_cpu_is_a_clear_error_in_python_and_no_matter_to_the_command(tmp_path):
    write(tmp_path, "result x = 41 + 1")
    options = {"cwd": tmp_path, "env": os.environ | {"JAX_PLATFORMS": "rocm"}, "text": True, "capture_output": True}
    program = "import thiele; thiele.load('spec.thiele').run()"
    assert "add cpu to it" in subprocess.run([sys.executable, "-c", program], **options).stderr
    assert "42" in subprocess.run([sys.executable, "-m", "thiele", "run", "spec.thiele"], **options).stdout
