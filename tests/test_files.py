import pytest

from smstream.errors import InputError, OutputError
from smstream.files import read_toml, write_atomically
from smstream.text import printable


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_toml_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(f'name = "é"{newline}look = 60{newline}'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "é", "look": 60}


@pytest.mark.parametrize(("encoding", "comment"), [("cp1252", "60° Süd"), ("cp932", "表示")])
def test_a_legacy_code_page_in_a_comment_does_no_harm(tmp_path, encoding, comment):
    (tmp_path / "a.toml").write_bytes(f"# {comment}\r\nlook = 60  # {comment}\r\n".encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"look": 60}


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_bytes('look = 60\nname = "é"\n'.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: byte 0xe9 .* save the file as UTF-8"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("end", ["", "\n", "  # it\u2019s wide\nx = 1\n"])
@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("bandwidth = 25k", "need quotes: bandwidth = '25k'"),
        ("look = any", "need quotes: look = 'any'"),
        ("look = 60°", "need quotes: look = '60°'"),
        ("look = \u201cany\u201d", "curly quote \u201c"),
        ("look =\u00a060", r"non-breaking space \(U\+00A0\)"),
        ("\u200blook = 60", r"invisible character \(U\+200B\)"),
        ("tune = \u2212300", "minus sign"),
        ("radius = 0,25", "decimal point"),
        ('output = "C:\\Users"', "Windows path"),
        ("name = 1", "overwrite a value.*; check 'name = 1"),
        ("```toml", "check '```toml"),
    ],
)
def test_a_slip_in_toml_is_named(tmp_path, line, hint, end):
    (tmp_path / "a.toml").write_text(f'name = "it\u2019s"\n{line}{end}', "utf-8")
    with pytest.raises(InputError, match=hint):
        read_toml(tmp_path / "a.toml")


def test_a_failed_write_leaves_what_was_there_and_no_draft(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OutputError, match="cannot write"):
        write_atomically(tmp_path / "taken", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_a_name_that_the_locale_could_not_decode_is_shown_as_text():
    assert printable("caf\udcc3\udca9 caf\udce9 \udcc2\udc9b") == r"café caf\xe9 \x9b"


def test_escape_codes_are_spelt_out():
    assert printable("é \x1b[2J\n\u202e") == r"é \x1b[2J\n\u202e"
