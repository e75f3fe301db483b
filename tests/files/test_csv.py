import codecs

import numpy as np
import pytest

from onebit_client.files import FileError, read_arrays

pytestmark = pytest.mark.filterwarnings("ignore:.*was left out")

MATRIX = [[1.5 + 2j, -0.25 - 3j], [4 - 0.001j, 0.5j]]
PLAIN = "1.5+2i,-0.25-3i\n4-0.001i,0+0.5i\n"
SPELLINGS = {
    "MATLAB": PLAIN,
    "NumPy": " (1.5e+00+2.0e+00j), (-2.5e-01-3.0e+00j)\n (4.0e+00-1.0e-03j), (0.0e+00+5.0e-01j)\n",
    "NumPy with spaces": " (1.5+2j)  (-0.25-3j)\n (4-0.001j)  (0+0.5j)\n",
    "printf": "1.5+2j,-0.25+-3j\n4+-1E-3j,0+0.5j",
    "C++": "(1.5,2) (-0.25,-3)\n(4,-0.001) (0,0.5)\n",
    "MATLAB's display": "   1.5000 + 2.0000i  -0.2500 - 3.0000i\n   4.0000 - 0.0010i   0.0000 + 0.5000i\n",
    "pandas": ",0,1\n0,(1.5+2j),(-0.25-3j)\n1,(4-0.001j),0.5j\n",
    "pandas without its index": "0,1\n(1.5+2j),(-0.25-3j)\n(4-0.001j),0.5j\n",
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"1,5+2i","-0,25-3i"\n"4-0,001i","0,5i"\n',
    "Excel's separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "minus signs": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "title": "Channel at 28 GHz, run 3\n\n" + PLAIN,
    "title and header": "Direct path,\nant1,ant2\n" + PLAIN,
    "comments": "# K=2\n% M=2\n" + PLAIN,
    "empty rows": "\n1.5+2i,-0.25-3i\n,\n\n4-0.001i,0.5i\n,\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "named rows": "user,a,b\nue1,1.5+2i,-0.25-3i\nue2,4-0.001i,0.5i\n",
    "pairs of columns": "re1,im1,re2,im2\n1.5,2,-0.25,-3\n4,-0.001,0,0.5\n",
    "blanks before signs": "1.5 +2j -0.25 -3j\n4 -0.001j 0 +0.5j\n",
    "blanks and no plus": "1.5 2j -0.25 -3j\n4 -0.001j 0 0.5j\n",
    "blanks in brackets": "( 1.5 +2j) (-0.25 -3j)\n(4 -0.001j ) (0 +0.5j)\n",
    "imaginary columns": "1.5,+2i,-0.25,-3i\n4,-0.001i,0,0.5i\n",
    "the unit first": "1.5 + j2  -0.25 - j3\n4 -j0.001  0 +j0.5\n",
    "pandas with any index": ",0,1\n17,(1.5+2j),(-0.25-3j)\n3,(4-0.001j),0.5j\n",
    "pandas with a named index": "station,0,1\n17,(1.5+2j),(-0.25-3j)\n3,(4-0.001j),0.5j\n",
    "pandas saved twice": ",Unnamed: 0,a,b\n0,7,(1.5+2j),(-0.25-3j)\n1,9,(4-0.001j),0.5j\n",
    "times as the index": ",a,b\n2024-01-01 10:00,1.5+2i,-0.25-3i\n2024-01-01 11:00,4-0.001i,0.5i\n",
    "R": '"V1","V2"\n"17",1.5+2i,-0.25-3i\n"42",4-0.001i,0+0.5i\n',
    "an ID at the end": "a,b,UE ID\n1.5+2i,-0.25-3i,17\n4-0.001i,0.5i,42\n",
    "a stranger beside antennas": "snr_db,ant0,ant1\n9.5,1.5+2i,-0.25-3i\n7.5,4-0.001i,0.5i\n",
    "a commented ID": "# user a b\n17 1.5+2i -0.25-3i\n42 4-0.001i 0.5i\n",
    "commented parts": "# run 3\n# re0,im0,re1,im1\n# volts\n1.5 2 -0.25 -3\n4 -0.001 0 0.5\n",
    "commented parts and IDs": "% columns: id, I1, Q1, I2, Q2\n17,1.5,2,-0.25,-3\n42,4,-0.001,0,0.5\n",
    "parts in blocks": "Re(h1),Re(h2),Im(h1),Im(h2)\n1.5,-0.25,2,-3\n4,0,-0.001,0.5\n",
    "imaginary parts first": "0_i,0_r,1_i,1_r\n2,1.5,-3,-0.25\n-0.001,4,0.5,0\n",
    "parts in rows": "u1_re,1.5,-0.25\nu1_im,2,-3\nu2_re,4,0\nu2_im,-0.001,0.5\n",
    "indices as floats": "ue,ant,re,im\n0.0,0.0,1.5,2\n0.0,1e0,-0.25,-3\n1.0,0.0,4,-0.001\n1.0,1.0,0,0.5\n",
    "and with commas": "k;m;h\n1,0;1,0;1,5+2i\n1,0;2,0;-0,25-3i\n2,0;1,0;4-0,001i\n2,0;2,0;0,5i\n",
    "users out of order": "user,a,b\n2,4-0.001i,0.5i\n1,1.5+2i,-0.25-3i\n",
    "named in any order": "rx,tx,h\nue10,a1,4-0.001i\nue10,a2,0.5i\nue9,a2,-0.25-3i\nue9,a1,1.5+2i\n",
    "a value a line": "antenna,user,I,Q\n2,7,-0.25,-3\n1,7,1.5,2\n1,9,4,-0.001\n2,9,0,0.5\n",
}
ENCODED = {
    "UTF-8 with a BOM": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "UTF-16 without a BOM": PLAIN.encode("utf-16-le"),
    "UTF-32": PLAIN.encode("utf-32"),
    "a title in a code page": ("Kanal f\xfcr Messung\n" + PLAIN).encode("cp1252"),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "H.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_arrays(tmp_path / "H.csv")["H"]

    return read


@pytest.mark.parametrize("name", SPELLINGS | ENCODED)
@pytest.mark.filterwarnings("ignore:.*laid out as an array of")
def test_every_way_of_saving_gives_the_same_matrix(read, name):
    assert read((SPELLINGS | ENCODED)[name]).tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5", [[5]]),
        ("1\n-1\n", [[1], [-1]]),
        ("0,1,2\n3,0,1\n", [[0, 1, 2], [3, 0, 1]]),  # labels, though they look like column numbers
        ("1 -1j\n-1 1j\n", [[1, -1j], [-1, 1j]]),  # symbols, not parts
        ("0.5,0.6j\n", [[0.5, 0.6j]]),
        ("0.5-12.5j 1.5 +2.5j\n", [[0.5 - 12.5j, 1.5 + 2.5j]]),  # a fixed width
        ("# user by antenna\n1 3 3\n0 0 0\n", [[1, 3, 3], [0, 0, 0]]),
        ("# phase noise off\n0.5 1.5 2.5\n", [[0.5, 1.5, 2.5]]),
        ("t,u\n0.5,1.5\n", [[0.5, 1.5]]),
        ("element,state\n0,1\n1,0\n", [[1], [0]]),
        ("1+i,-i,i\n", [[1 + 1j, -1j, 1j]]),
        ("0,5+1,5i\n2,25-0,5i\n", [[0.5 + 1.5j], [2.25 - 0.5j]]),
        ("ant1,ant10,ant2\n1.5,2.5,3.5\n", [[1.5, 3.5, 2.5]]),  # a label wins over a place
        ("ue2,1.5\nue1,2.5\n", [[2.5], [1.5]]),
        ("state,re,im\n1,0.5,0.5\n0,-0.5,0.5\n", [[-0.5 + 0.5j], [0.5 + 0.5j]]),
        ("f\n10\n20\n", [[10], [20]]),
        ('BEGIN A\nhz,re,im\n5,1,2\n"END",,\n', [[1 + 2j]]),
        ("Run 3\n0.5\n1.5\n", [[0.5], [1.5]]),
    ],
)
def test_small_tables(read, text, expected):
    np.testing.assert_array_equal(read(text), expected)


@pytest.mark.parametrize(
    "text",
    ["S11 (dB),S11 (\N{DEGREE SIGN})\n-6.0206,90\n", "phase_rad;abs\n1,570796;0,5\n", "# mag deg\n.5 90\n"],
)
def test_magnitude_and_phase_with_their_units(read, text):
    np.testing.assert_allclose(read(text), [[0.5j]], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,0.5\n0,0.8\n", [[1, 0.5], [0, 0.8]]),
        ("1,0,0.25\n0,1,0.5\n", [[1, 0, 0.25], [0, 1, 0.5]]),
        ("2,0.5\n1,1.5\n", [[2, 0.5], [1, 1.5]]),
        ("1+1i,0.5-1i,0\n1-1i,0.2+1i,1\n", [[1 + 1j, 0.5 - 1j, 0], [1 - 1j, 0.2 + 1j, 1]]),
    ],
)
def test_a_typed_example_may_have_whole_numbers_along_an_edge(read, text, values):
    with pytest.warns(UserWarning, match="was read as values"):
        assert read(text).tolist() == values


def test_typed_digits_without_signs_are_numbers_of_their_own(read):
    assert read("1 2i\n1 4i\n").tolist() == [[1, 2j], [1, 4j]]


def test_the_user_hears_of_columns_that_were_left_out_or_look_like_ids(read):
    with pytest.warns(UserWarning, match=r"user \(17, 42\) was left out"):
        read("user,a,b\n17,0.5,1.5\n42,2.5,3.5\n")
    with pytest.warns(UserWarning, match=r"column 1 \(17.0, 42.0\) was read as values"):
        assert read("17.0,0.5,1.5\n42.0,2.5,3.5\n").shape == (2, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3\n", "line 2 has 1 values, but line 1 has 2"),
        ("1,,2\n3,4,5\n", "line 1, column 2: no value"),
        ("NaN,NaN\n3,4\n", "line 1, column 1: 'NaN' is not a finite number"),
        ("#DIV/0!,2\n3,4\n", "line 1, column 1: '#DIV/0!'"),
        ("1,2\n3,1e999\n", "line 2, column 2: '1e999'"),
        ("1.5x,2.5x\n3,4\n", "line 1, column 1: '1.5x'"),
        ("(1.5),2\n", r"line 1, column 1: '\(1.5\)'"),
        ("1,2\ntotal,3\n", "line 2, column 1: 'total'"),
        ('""\n1.5\n', "line 1, column 1: no value"),
        ("about 0.5\n1.5\n", "line 1 .* may be a value or a title"),
        ("1,5;2.5\n", "use one decimal mark"),
        ('"1,234","2,500"\n', "may be 1.234 or 1234"),
        ("0,1\n0.5,1.5\n", "line 1 .* may be column numbers"),
        ("0,0.5,1.5\n1,2.5,3.5\n", "column 1 .* may be row numbers"),
        ("a,b,c\n1.5,2.5,\n", "line 1 names 3 columns"),
        ("magnitude,phase\n1,90\n", "names parts of numbers"),
        ("re1,re2,im1\n1,2,3\n", "names parts of numbers"),
        ("17,0.5+1i,1.5\n42,2.5,3.5i\n", r"column 1 \(17, 42\) may be row numbers"),
        ("1.5,(0.5+1j),(1+2j)\n", "column 1 .* may be row numbers"),
        ("3,0.512,1.534\n1,2.571,3.509\n", "column 1 .* may be row numbers"),
        ("0.5,1.5,17\n2.5,3.5,42\n", "column 3 .* may be row numbers"),
        ("0.5 -2.5j 1.5 0.5\n", "'0.5 -2.5j' may be one number or two"),
        ("# real and imag alternate\n0.5,1.5,2.5,3.5\n", "parts of numbers that do not pair up"),
        ("# re0,im0,re1,im1\n0.5,1.5,2.5\n", "line 1 speaks of real and imaginary parts"),
        ("# real, imag\n0.5,1.5,2.5,3.5\n", "line 1 speaks of real and imaginary parts"),
        ("0.0,0.0,0.5\n0.0,1.0,0.7\n1.0,0.0,0.1\n1.0,1.0,0.2\n", "first 2 columns look like indices"),
        ("user,rssi_dbm\n1,-60.5\n2,-70.5\n", "power only, with no phase"),
        ("freq,re,im\n1,1,2\n2,1,2\n3,1,2\nTotal,3,6\n", "freq has 'Total' among its numbers"),
        ("mag,phase_deg\n-1.5,90\n", "call it mag_db"),
        ("user,antenna,h\n1,1,0.5\n1,2,0.5\n2,1,0.5\n", "do not give each user and antenna once"),
        ("a,b\n", "holds no numbers"),
        (PLAIN.encode("utf-16")[:-1], "UTF-16 text, but is damaged"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_place(read, text, cause):
    with pytest.raises(FileError, match=rf"H\.csv: .*{cause}"):
        read(text)
