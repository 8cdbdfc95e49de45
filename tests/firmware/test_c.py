import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import falldl
from falldl.firmware import cortex
from falldl.firmware.host import STRICT, parity, run_on_host
from falldl.firmware.sources import generate
from falldl.signals.resample import resample
from tests.helpers import small_recordings, write

MODELS = {
    "cnn4": {},
    "overlapping pools, odd sizes": {"model__pool_stride": 2, "model__width": 3, "model__kernel": 4},
    "cnn2": {"model": "cnn2", "data__channels": "smv"},
    "portable": {"model": "portable", "data__half_width_s": 2.5},
    "autoencoder": {"model": "autoencoder", "model__features": "raw", "trainer__max_epochs": 2},
}
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
BUILTIN = falldl.load_model("builtin")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
needs_board = pytest.mark.skipif(not all(map(shutil.which, cortex.TOOLS)), reason=cortex.INSTALL)


@pytest.fixture(params=MODELS)
def model(request, fitted, tmp_path):
    falldl.export_model(fitted(**MODELS[request.param]).path, tmp_path / "export", max_drop=1)
    return falldl.load_model(tmp_path / "export/model.int8.onnx")


def test_c_scores_and_streams_like_python_under_sanitizers(model):
    sources, recordings = generate(model), small_recordings(subjects=2)
    windows = falldl.cut_windows(recordings, model.spec).x
    hostile = np.stack([np.full(model.spec.shape, value) for value in (np.nan, np.inf, -3e38, 16, 0)])
    scores = run_on_host(sources, "score", np.concatenate([windows, hostile]), SANITIZERS)
    assert scores[:-5] == pytest.approx(model.score(windows), rel=0.03, abs=0.01)

    samples = resample(np.concatenate([r.samples for r in recordings])[:-420], 100, model.spec.rate_hz)
    samples[:7], samples[700:760], samples[2000:2003], samples[3000:3010] = np.nan, 0, np.inf, 16
    stream = falldl.Stream(model, model.spec.rate_hz)
    expected = [(alarm.time_s * model.spec.rate_hz, alarm.score) for alarm in stream.push(samples) + stream.flush()]
    assert expected and run_on_host(sources, "stream", samples, SANITIZERS) == pytest.approx(
        np.array(expected), abs=0.03
    )


@needs_board
def test_the_tuned_and_portable_kernels_give_the_same_bits(model):
    tuned, portable = (cortex.measure_cortex_m4(model, portable=choice) for choice in (False, True))
    assert tuned["passed"] and portable["passed"] and tuned["scores"] == portable["scores"]
    assert tuned["instructions"] < portable["instructions"]


@needs_board
def test_builtin_fits_a_watch(cli):
    cost = cli("bench", "builtin", "--target", "cortex-m4")
    assert cost["flash_bytes"] <= 24_000 and cost["ram_bytes"] <= 6000
    assert cost["macs"] / 2 < cost["instructions"] <= 400_000 and 10 < cost["idle_instructions"] <= 100


@needs_board
def test_the_firmware_example_raises_its_alarm(cli, tmp_path):
    cli("export", "builtin", "--format", "c", "--out", tmp_path / "out")
    example = Path(__file__).parents[2] / "export/firmware"
    done = subprocess.run(
        ["make", "-C", example, "run", f"MODEL={tmp_path}/out/c", f"BUILD={tmp_path}"], capture_output=True, text=True
    )
    assert done.returncode == 0 and (done.stdout + done.stderr).count("fall at sample") == 1, done.stderr


def test_two_models_link_into_one_cpp_program(fitted, tmp_path):
    falldl.export_model("builtin", tmp_path / "a", format="c", prefix="waist")
    falldl.export_model(fitted().path, tmp_path / "b", format="c", prefix="wrist", max_drop=1)
    main = """
    #include "a/c/waist.h"
    #include "b/c/wrist.h"
    waist_workspace a;
    wrist_workspace b;
    int main() { return waist_selftest(&a) + wrist_selftest(&b); }
    """
    files = [write(tmp_path / "main.cpp", main), *tmp_path.glob("*/c/*.c")]
    subprocess.run(["c++", "-x", "c++", *STRICT[1:], *files, "-o", tmp_path / "both"], check=True)
    subprocess.run([tmp_path / "both"], check=True)
    subprocess.run(["cc", *STRICT, "-pedantic", "-c", tmp_path / "a/c/waist.c", "-o", tmp_path / "a.o"], check=True)
    symbols = [line.split()[-2:] for line in subprocess.check_output(["nm", tmp_path / "a.o"], text=True).splitlines()]
    assert not [
        name
        for kind, name in symbols
        if kind in "bB" or "alloc" in name or (kind == "T" and not name.startswith("waist_"))
    ]


def test_the_self_test_notices_wrong_weights():
    sources = generate(BUILTIN)
    sources.files["falldl.c"] = sources.files["falldl.c"].replace("expf(-", "expf(")
    with pytest.raises(falldl.FalldlError, match="self-test failed"):
        run_on_host(sources, "score", np.zeros(0))


def test_refusals(fitted, cli, tmp_path, monkeypatch):
    features = fitted(model="autoencoder", data__half_width_s=2.5).path
    assert "Atan" in cli("export", features, "--format", "c", "--out", tmp_path / "a", code=2)
    assert "cannot start a C name" in cli(
        "export", "builtin", "--format", "c", "--prefix", "a*/", "--out", tmp_path / "a", code=2
    )
    assert not (tmp_path / "a").exists()
    monkeypatch.setenv("PATH", "")
    assert "apt-get install gcc-arm-none-eabi" in cli("bench", "builtin", "--target", "cortex-m4", code=2)


def test_parity_on_real_windows(real):
    real("umafall", "fallalld")
    windows = np.concatenate(
        [falldl.cut_windows(falldl.load_dataset(name), BUILTIN.spec).x for name in ("umafall", "fallalld")]
    )
    found = parity(generate(BUILTIN), BUILTIN, windows)
    assert found["agreement"] >= 0.999 and found["max_score_difference"] < 0.05
