"""Every kind of window and trigger gives the same alarms in training's cut, `Stream`, `detect`, the C and the web."""

import json

import numpy as np
import pytest

import falldl
from falldl.datasets.simulator import simulate
from falldl.export.web.builder import to_web
from falldl.firmware.cost import Cost
from falldl.firmware.host import HostProgram
from falldl.firmware.sensor import COUNTS_PER_G, scales, to_counts
from falldl.firmware.sources import generate, simulated_windows
from falldl.runtime.stream import Scanner
from falldl.signals.resample import resample
from falldl.signals.trigger import Trigger
from tests.export.test_web import needs_tools, replay
from tests.firmware.helpers import SANITIZERS, THOROUGH, cases, needs_cc, require, untrained
from tests.helpers import table, write

GYRO = ("sensors", ("acc", "gyro"))
ENDING = (("before_s", 1.0), ("after_s", 0.0))
KINDS = {
    "before the impact": ("preimpact", 50, "xyz", "causal", (GYRO, *ENDING), Trigger(kind="free_fall")),
    "six axes": ("portable", 25, "xyz", "lowpass", (GYRO, ("after_s", 0.4)), Trigger()),
    "periodic": ("cnn2", 20, "smv", "average", (GYRO,), Trigger(kind="periodic", period_s=0.3)),
    "free fall": ("cnn2", 25, "xyz", "lowpass", (("before_s", 0.4),), Trigger(kind="free_fall")),
    "a rising peak": ("cnn2", 50, "xyz", "causal", ENDING, Trigger()),
}
SIGNAL = np.concatenate([recording.rows(True) for recording in list(simulate(1, 1))[2:]])


def model_of(kind):
    name, rate_hz, channels, resampler, window, trigger = KINDS[kind]
    return untrained(name, 1, rate_hz, channels, resampler, window, trigger, width=4)


def signal_for(model, rate_hz=100):
    return resample(SIGNAL[:, : model.spec.axes], 100, rate_hz)


def alarms_of(model, chunks, rate_hz=100):
    stream = falldl.Stream(model, rate_hz)
    return [alarm for chunk in chunks for alarm in stream.push(*chunk)] + stream.flush()


def times_of(model, rows, rate_hz=100):
    return [alarm.time_s for alarm in alarms_of(model, [(rows,)], rate_hz)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stream_shows_the_windows_of_the_whole_signal_however_it_is_chunked(kind):
    model = model_of(kind)
    spec, rows = model.spec, signal_for(model)
    scanner, whole = Scanner(spec, model.trigger, 100), resample(rows, 100, spec.rate_hz, spec.resampler)
    peaks = [peak for chunk in np.array_split(rows, 333) for peak in scanner.push(chunk)] + scanner.flush()
    centres = model.trigger.candidates(whole, spec)
    assert len(centres) > 5 and [time for time, _ in peaks] == pytest.approx(centres / spec.rate_hz)
    assert np.array([window for _, window in peaks]) == pytest.approx(spec.cut(whole, centres), abs=1e-5)
    assert json.loads(model.session.get_modelmeta().custom_metadata_map["falldl.format_version"]) == 2


@pytest.mark.parametrize("rate_hz", [20, 50, 104, 200])
@pytest.mark.parametrize("is_stamped", [False, True])
def test_no_later_sample_changes_an_alarm_and_it_comes_with_its_own(rate_hz, is_stamped):
    model = model_of("before the impact")
    rows = signal_for(model, rate_hz)[: 20 * rate_hz]
    times, stream = np.arange(len(rows)) / rate_hz, falldl.Stream(model, rate_hz)
    pushes = zip(rows, times if is_stamped else [None] * len(rows))
    raised = [(at, alarm) for at, push in enumerate(pushes) for alarm in stream.push(*push)]
    assert len(raised) > 1 and not stream.flush()
    for at, alarm in raised:
        assert at == int(alarm.time_s * rate_hz + 1e-3)
        changed = np.concatenate([rows[: at + 1], 3 * rows[: at + 1 : -1]])
        stamps = np.arange(len(changed)) / rate_hz if is_stamped else None
        assert alarm in alarms_of(model, [(changed, stamps)], rate_hz)


@needs_cc
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sensor_hz", cases([104], [20, 50, 238]))
def test_the_c_raises_the_same_alarms(kind, sensor_hz):
    model = model_of(kind)
    rate_hz, rows, counts = (
        model.spec.rate_hz,
        signal_for(model, model.spec.rate_hz),
        to_counts(signal_for(model, sensor_hz)),
    )
    rows[900:930] = np.nan
    with HostProgram(generate(model, sensor_hz=sensor_hz), SANITIZERS if THOROUGH else ["-O0"]) as program:
        pushed, (fed,) = (
            program.push(rows),
            program.feed([[(part, COUNTS_PER_G) for part in np.array_split(counts, 40)]]),
        )
    assert len(pushed.alarms) > 2 and len(pushed.verdicts) == len(pushed.alarms) and fed.signal == "ok"
    assert [sample / rate_hz for sample, _ in pushed.alarms] == pytest.approx(times_of(model, rows, rate_hz))
    expected = times_of(model, counts / scales(counts), sensor_hz)
    assert [sample / rate_hz for sample, _ in fed.alarms] == pytest.approx(expected)


@needs_tools
@pytest.mark.parametrize("kind", cases(["before the impact"], ["six axes", "periodic"]))
def test_detect_and_the_web_raise_the_same_alarms(kind, tmp_path):
    model = model_of(kind)
    rows = np.column_stack([np.arange(len(SIGNAL)) / 100, SIGNAL])
    path = write(tmp_path / "a.csv", table(rows, header="t,ax,ay,az,gx,gy,gz"))
    expected = times_of(model, SIGNAL)
    assert falldl.detect(path, model, gyro_units="rad/s").alarms.column("time_s") == pytest.approx(expected)
    for name, content in to_web(model, simulated_windows(model.spec, 1))[0].items():
        write(tmp_path / name, content)
    assert [alarm["time"] for alarm in replay(tmp_path, rows)["alarms"]] == pytest.approx(expected, abs=0.021)


def test_six_axes_are_not_given_three(tmp_path):
    model = model_of("six axes")
    path = write(tmp_path / "a.csv", table(SIGNAL[:, :3], header="x,y,z"))
    for use in (
        lambda: falldl.Stream(model, 100).push(SIGNAL[:, :3]),
        lambda: falldl.detect(path, model, rate=100),
        lambda: model.score(np.zeros((1, 3, model.spec.shape[1]))),
        lambda: falldl.cut_windows([falldl.Recording.from_array(SIGNAL[:, :3], 100)], model.spec),
    ):
        with pytest.raises(falldl.FalldlError, match="gyroscope"):
            use()


@pytest.mark.parametrize("sensor_hz", cases([104], [50, 200]))
def test_the_recipes_network_fits_a_cortex_m4(sensor_hz):
    require("cortex-m4")
    window = (GYRO, ("before_s", 2.0), ("after_s", 0.0))
    model = untrained("preimpact", 1, 50, "xyz", "causal", window, Trigger(kind="free_fall", open_s=0.2))
    cost = Cost.measure(model, "cortex-m4", sensor_hz).report(clock_mhz=64)
    assert cost["passed"] and cost["worst_push_ms"] < 5 and cost["flash_bytes"] < 32_000 and cost["ram_bytes"] < 8000
    assert cost["candidate_instructions"] == pytest.approx(cost["instructions"], rel=0.05)
