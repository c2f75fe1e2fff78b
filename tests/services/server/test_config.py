import json

import pytest

from streamhosd_services.cli import main
from streamhosd_services.server.config import load_config
from tests.live import ANY_PORT, PULL, serving

INPUTS = f'inputs = ["{PULL}"]\n'
WARD = f"""{INPUTS}state = "state"
[defaults]
preset = "ecg"
memory = 60
[streams."bed-*"]
channels = ["II"]
[streams."bed-é"]
preset = "ppg"
"""


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_tables_layer_by_name_and_pattern(tmp_path, encoding, line_end):
    path = tmp_path / "ward.toml"
    path.write_text(WARD, encoding, newline=line_end)
    config = load_config(path)
    assert config.state == tmp_path / "state"
    assert config.options_for("hall").channels is None
    assert config.options_for("bed-1").channels == ["II"]
    own = config.options_for("bed-é")
    assert (own.channels, own.settings.preset, own.settings.memory) == (None, "ppg", 60)


def test_flags_win_over_the_file(tmp_path, capsys):
    path = tmp_path / "ward.toml"
    path.write_text(WARD)
    assert main(["serve", "--config", str(path), "--check", "--memory=5", "--state=here"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["defaults"], shown["state"]) == ({"preset": "ecg", "memory": 5}, "here")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (INPUTS + "pubish = 1", "unknown key 'pubish', did you mean 'publish'?"),
        (INPUTS + "[default]", "did you mean 'defaults'?"),
        (
            INPUTS + "[streams.a]\nmax-delay = 1",
            "[streams.a] unknown key 'max-delay', did you mean 'max_delay'?",
        ),
        (INPUTS + "[defaults]\nchanels = [1]", "did you mean 'channels'?"),
        (INPUTS + 'preset = "ecg"', "belongs under [defaults]"),
        (INPUTS + '[defaults]\nstate = "a"', "belongs at the top"),
        (INPUTS + "[streams.a]\nwindow = -1", "[streams.a] window=-1"),
        (INPUTS + "[defaults]\nchannels = 1.5", "channels must be a list"),
        (INPUTS + 'insecure = "no"', "insecure: "),
        (INPUTS + "metrics = 99999", "metrics: 99999 is not a PORT"),
        (INPUTS + "publish = tcp", "line 2"),
        ('inputs = ["ecg"]', "'ecg' is not a source"),
        ('inputs = ["lsl:nme=ECG"]', "name="),
        ('inputs = ["lsl:name=a", "lsl:name=a"]', "twice"),
        ("", "no input"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, capsys, text, words):
    path = tmp_path / "wrong.toml"
    path.write_text(text)
    assert main(["serve", "--config", str(path), "--check"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert "wrong.toml" in line


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("```", "Markdown fence"),
        ("window\u00a0= 1", "no-break space"),
        ("\u200bwindow = 1", "zero width space"),
        ("window = \u22121", "minus sign"),
        ("preset = \u201cecg\u201d", "typographic quote"),
        ("preset = ecg", "needs quotes"),
        ('preset = "ecg', "not closed"),
        ("preset: ecg", "not a colon"),
        ("preset =", "missing"),
        ("each_channel = True", "true or false"),
        ("each channel = true", "no spaces"),
        ("window = 0,5", "decimal point"),
        ("window = .5", "0.5"),
        ("window = 500 ms", "number alone"),
        ('channels = "I", "II"', "brackets"),
        ("; a remark", "starts with #"),
        ('state = "C:\\Users\\ward"', "single quotes"),
        ("[streams.bed-*]", "needs quotes"),
        ("memory = 5", "twice"),
        ("[defaults]", "twice"),
        ("windw = 1", "unknown key"),
        ("window = -1", "window=-1"),
        ("channels = [\n  1.5,\n]", "must be a list"),
    ],
)
def test_a_mistake_is_named_by_its_cause_and_line(tmp_path, line, cause):
    path = tmp_path / "wrong.toml"
    lines = ["inputs = [", f'  "{PULL}",', "]", "[defaults]", "memory = 9", line, "order = 3", ""]
    path.write_text("\n".join(lines), "utf-8")
    with pytest.raises(ValueError, match=rf"wrong\.toml: line 6: .*{cause}"):
        load_config(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('state = "C:\\new"', "line 2: .*control character"),
        ('state = "~no-such-user/state"', "line 2: the home folder"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("threads = " + "9" * 5000, "cannot be read"),
        ("#" * 2**20, "larger than 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_odd_files_are_refused_in_plain_words(tmp_path, text, cause):
    (tmp_path / "odd.toml").write_text(INPUTS + text)
    with pytest.raises(ValueError, match=cause):
        load_config(tmp_path / "odd.toml")


def test_the_mistake_of_a_flag_is_given_no_line(tmp_path):
    (tmp_path / "ward.toml").write_text(WARD)
    with pytest.raises(ValueError, match=r"ward\.toml: threads: "):
        load_config(tmp_path / "ward.toml", {"threads": 0})


@pytest.mark.parametrize("flag", ["--publish", "--control", "--metrics", "--input"])
def test_a_port_in_use_gets_one_line(flag, capsys):
    with serving() as other:
        port = other.publish.rpartition(":")[2]
        taken = {"--metrics": port, "--input": f"zmq-pull:{other.publish}"}.get(flag, other.publish)
        assert main(["serve", "--input", PULL, "--publish", ANY_PORT, flag, taken]) == 2
    assert f"{port}: Address already in use" in capsys.readouterr().err
