"""CSV and other text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError, SettingError, SmstreamError
from smstream.formats.text import lines
from tests.support.recordings import frames_of, noise, quantised, samples_of, save

X = np.round(noise(900, 2).astype(complex), 4)


def rows(template, x=X):
    """A line for each snapshot, from its number n, its I and Q as a, b, c and d, and its samples y and z."""
    return "".join(
        template.format(n=n, a=y.real, b=y.imag, c=z.real, d=z.imag, y=y, z=z) + "\n"
        for n, (y, z) in enumerate(x)
    )


PLAIN = rows("{a},{b},{c},{d}")
HEADED = "I0,Q0,I1,Q1\n" + PLAIN
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN,
    "header": HEADED,
    "no last line end": PLAIN.rstrip(),
    "title": "Capture 12, roof\nrate,2400000\n\n" + HEADED,
    "title without header": "Messung vom 3.4.2026\n" + EUROPEAN,
    "units": "re_1,im_1,re_2,im_2\nV,V,V,V\n" + PLAIN,
    "comments": "# made by 1 2 3\n# I0,Q0,I1,Q1\n" + PLAIN + "% end\n",
    "joined files": HEADED[: HEADED.index("\n", 9000) + 1]
    + "I0,Q0,I1,Q1"
    + HEADED[HEADED.index("\n", 9000) :],
    "empty rows and columns": rows(",{a},{b},{c},{d},,\n,,,,,,"),
    "semicolons and decimal commas": "sep=;\n" + EUROPEAN,
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": rows('"{a}";"{b}";"{c}";"{d}"').replace(".", ",").replace(";", ","),
    "comma and space": rows("{a}, {b}, {c}, {d}"),
    "aligned": rows("{a:12.4e} {b:12.4e} {c:12.4e} {d:12.4e}"),
    "bars": rows("| {a} | {b} | {c} | {d} |"),
    "two separators": rows("{a},{b};{c},{d}"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "all I and then all Q": "I1,I2,Q1,Q2\n" + rows("{a},{c},{b},{d}"),
    "shuffled": "Ch10 Imag,Ch10 Real,Ch9 Imag,Ch9 Real\n" + rows("{d},{c},{b},{a}"),
    "repeated names": "I,Q,I,Q\n" + PLAIN,
    "time and remarks": "Time (s),rx0I,rx0Q,rx1I,rx1Q,note\n" + rows("{n}e-6,{a},{b},{c},{d},ok"),
    "empty remarks": "I1,I2,Q1,Q2,note\n" + rows("{a},{c},{b},{d},")[:-1] + "last",
    "a blank in the first row": "t,I0,Q0,dB,I1,Q1\n" + rows("{n},{a},{b},7,{c},{d}").replace(",7,", ",,", 1),
    "a blank last cell": "I0,Q0,I1,Q1,dB\n" + rows("{a},{b},{c},{d},7").replace(",7\n", ",\n", 3),
    "a column that is mostly blank": "dB,I0,Q0,I1,Q1\n7" + rows(",{a},{b},{c},{d}"),
    "a blank count": rows("{n},{a},{b},{c},{d}")[1:],
    "an empty column between channels": rows("{a},{b},,{c},{d}"),
    "remarks beside complex numbers": "ch1,ch2,note\n" + rows("{y},{z},")[:-1] + "end",
    "a title about i and q": "I and Q samples\n" + rows("{a} {b} {c} {d}"),
    "unnamed count": rows("{n},{a},{b},{c},{d}"),
    "dates": rows("2026-01-01 12:00:00.{n},{a},{b},{c},{d}"),
    "pandas": ",0,1\n" + rows("{n},{y},{z}"),
    "pandas without an index": "0,1,2,3\n" + PLAIN,
    "python": rows("{y} {z}"),
    "matlab": "ch1,ch2\n" + rows("{a}{b:+}i,{c}{d:+}i"),
    "matlab's display": rows("  {a} + {b}i   {c} + {d}i").replace("+ -", "- "),
    "complex with decimal commas": rows("{a}{b:+}i;{c}{d:+}i").replace(".", ","),
    "j in front": rows("{a}+j{b},{c}+j{d}").replace("+j-", "-j"),
    "c++": rows("({a},{b}) ({c},{d})"),
    "a row for each channel": "\n".join(",".join(map(str, channel)) for channel in X.T),
}


@pytest.fixture
def read(tmp_path):
    return lambda text, name="x.csv", **flags: samples_of(save(tmp_path / name, text.encode()), **flags)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_samples_without_a_warning(read, form, caplog):
    np.testing.assert_array_equal(read(FORMS[form]), X.astype("c8"))
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp932"])
def test_any_usual_encoding_under_any_name(tmp_path, encoding, newline):
    text = f"Antenne 60°\n{HEADED}".replace("\n", newline)
    np.testing.assert_array_equal(samples_of(save(tmp_path / "x.dat", text.encode(encoding))), X.astype("c8"))


def test_text_is_never_read_as_samples(read, caplog):
    np.testing.assert_array_equal(read(PLAIN, "x.cf32", format="cu8", channels=2), X.astype("c8"))
    assert "--format is ignored" in caplog.text
    with pytest.raises(InputError, match="is text, but has no rows of numbers"):
        read("<html>Not found</html>", "x.cf32", channels=2)
    with pytest.raises(InputError, match="a spreadsheet; save it as CSV"):
        read("PK\3\4", "x.xlsx", format="cf32", channels=2)


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", ">i2", "<f4"])
@pytest.mark.parametrize("level", [0, 0.002, 0.02, 0.3, 1])
def test_samples_are_never_read_as_text(tmp_path, dtype, level):
    for seed in range(50):
        assert not lines.is_text(tmp_path / "x", quantised(level * noise(32, 4, seed), dtype).tobytes()[:256])


def test_thousands_separators(read):
    assert read('"1,234.5",-2.25\n1,"-1,000"\n').tolist() == [[1234.5 - 2.25j], [1 - 1000j]]
    assert read("1.234,5;-2,25\n1;-1\xa0000\n").tolist() == [[1234.5 - 2.25j], [1 - 1000j]]


def test_a_cut_off_row_or_a_footer_is_left_with_a_warning(read, caplog):
    for ending in ("0.5,0.1", "Total,1,2,3\n"):
        np.testing.assert_array_equal(read(PLAIN + ending), X.astype("c8"))
    assert caplog.text.count("line 901") == 2


@pytest.mark.parametrize("text", ["", "I0,Q0,I1,Q1\n" + rows("{a},{b},,")], ids=["file", "columns"])
def test_nothing_is_not_a_channel(read, text):
    with pytest.raises(InputError, match=r"is empty|'I1' holds no plain numbers"):
        read(text)


def test_a_header_that_does_not_name_i_and_q_gets_a_warning(read, caplog):
    np.testing.assert_array_equal(read("w,x,y,z\n" + PLAIN), X.astype("c8"))
    assert "taking 'w' and 'x' as the first channel's" in caplog.text


def test_long_rows_of_i_and_q_need_a_layout(read):
    text = "\n".join(" ".join(f"{v.real} {v.imag}" for v in channel) for channel in X.T)
    with pytest.raises(SettingError, match="layout is needed"):
        read(text)
    np.testing.assert_array_equal(read(text, layout="planar"), X.astype("c8"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1,2,x,4\n" + PLAIN, "line 901, column 3: 'x' is not a number"),
        (PLAIN + "1,2,,4\n" + PLAIN, "line 901, column 3: '' is not"),
        (PLAIN + "1,2,3j,4\n" + PLAIN, "line 901, column 3: '3j' is not"),
        (PLAIN + "1,2,3,4,5\n" + PLAIN, "line 901 has 5 cells, but the other rows have 4"),
        (PLAIN + "1,2\n" * 500, "line 901 has 2 cells"),
        ("1,2,x,4\n" + PLAIN, "line 1, column 3"),
        ("I0,Q0,I1,Q1\n1,2,x,4\n" + PLAIN, "line 2, column 3"),
        (rows("{a},{b},{c}"), "real-valued"),
        (rows("{n},{a},{b},{c}"), "real-valued"),
        (rows("[{a},{b},{c},{d}]"), "text or gaps among its numbers"),
        (rows("{a},{b},,,{c},{d}").replace(",,,", ",1,2,", 9), "text or gaps among its numbers"),
        ("mag0,phase0,mag1,phase1\n" + PLAIN, "magnitudes or phases"),
        ("I0,Q0,I1,Q2\n" + PLAIN, "'I1' has no partner"),
        ("I0,Q0\n", "no rows of numbers"),
        ("1.234;567\n-2.000;12\n", "line 1: the mark in '1.234' may be"),
        (PLAIN.replace(".", ","), "looks like a decimal comma"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_cannot_be_trusted_is_refused_with_its_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_line_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_CHARACTERS", 1000)
    with pytest.raises(InputError, match="line 2 is over 1,000 characters"):
        read("1,2\n" + "1," * 1000)


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*'01-+.,;\t \n\n"()ijIQ#|e', "nan", "1e999", "1,5", "1.5,2\n", "I,Q\n"])))
@pytest.mark.filterwarnings("error")
def test_any_text_is_read_or_refused_by_name(tmp_path, pieces):
    try:
        frames_of(save(tmp_path / "x.csv", "".join(pieces).encode()))
    except SmstreamError as error:
        assert "x.csv" in str(error)  # noqa: PT017
