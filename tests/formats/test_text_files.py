from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uavfl.core.errors import InputError
from uavfl.formats.decoding import UNREADABLE, decode
from uavfl.formats.text import MAX_FILE_BYTES, read_json, read_text, read_toml


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "my file"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(saved, encoding, line_end):
    text = "Café, Größe, São João, Hämeenlinna\n48.5° – 12 €\n"
    assert read_text(saved(text.replace("\n", line_end).encode(encoding))) == text


def test_one_western_byte_in_a_utf8_file_is_read():
    assert decode("Zoë, ".encode() + "Café".encode("cp1252")) == "Zoë, Café"


@pytest.mark.parametrize(
    ("word", "encoding"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("北京市", "gbk"), ("東京", "cp932")]
)
def test_other_code_pages_keep_their_numbers_and_do_not_pass_for_western(word, encoding):
    text = decode(f"{word},1.5,-2".encode(encoding))
    assert text.endswith(",1.5,-2")
    assert UNREADABLE in text


def test_what_is_not_a_readable_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 32 MB"):
        read_text(tmp_path / "large")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ('{\n"a": [1,\n2', "line 3: .* truncated"),
        ('{\n"a": 1,\n}', "a comma follows the last item"),
        ('// weights\n{"a": 1}', "line 1: .* comments"),
        ('[{"a": "}"},\n{"a": 1, "b": {"a": 1},\n"a": 2}]', "line 3: the key 'a' is given twice"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param("9" * 5000, "a number is too long", id="long"),
    ],
)
def test_faults_in_json_are_named(saved, text, message):
    with pytest.raises(InputError, match=f"my file.*{message}"):
        read_json(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rounds = 1\nrounds = 2\n", "line 2: 'rounds' is given twice"),
        ("[radio]\n[flight]\n[radio]", r"line 3: '\[radio\]' is given twice"),
        ('seed = 1\nfile = "C:\\Users\\site.csv"', "line 2: a backslash"),
        ('seed = 1\nfile = "data\\new\\table.csv"', "line 2: a backslash"),
        ("strategy = uav-sca", "line 1: .* quotes"),
        ("power-w = 0,32", "line 1: .* without a comma"),
        ("rounds =\N{NO-BREAK SPACE}5", "line 1: .* no-break space"),
        ('# Сайт\nfile = "Москва.csv"'.encode("cp1251"), "line 2: .* UTF-8"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep arrays"),
        pytest.param("a." * 40_000 + "a = 1", "line 1: it is nested too deeply", id="deep keys"),
    ],
)
def test_faults_in_toml_are_named(saved, text, message):
    with pytest.raises(InputError, match=f"my file.*{message}"):
        read_toml(saved(text))


def test_toml_takes_windows_paths_that_are_quoted_properly_and_comments_in_any_code_page(saved):
    text = "# Москва\r\na = 'C:\\new'\r\nb = \"C:\\\\new\"\r\n"
    assert read_toml(saved(text.encode("cp1251"))) == {"a": "C:\\new", "b": "C:\\new"}


PIECES = st.sampled_from([*"{}[]\"'\\,:=.#\n 1a", '"a"', '{"a":1,', "a=1\n", "NaN", "\\u", '"""'])


@pytest.mark.parametrize("read", [read_json, read_toml])
@given(st.binary(max_size=40) | st.lists(PIECES, max_size=20).map("".join))
def test_any_file_gives_a_value_or_an_input_error(saved, read, content):
    with suppress(InputError):
        read(saved(content))
