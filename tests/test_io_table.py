"""Tables as loggers, pandas, spreadsheets and MATLAB write them, and the choice of columns."""

import io
import struct
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
import scipy.io

from pylops_quat.io import read_kernel, read_vector
from pylops_quat.io.tables import _bulk, _cells

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PURE = [[0, 1, 2, 3], [0, 4, 5, 6]]
KERNEL = [[1, 2, 1], [3, 5, 2], [1, 4, 1]]
LOG = """Device,MPU 6050
Time (s),Gyroscope X (deg/s),Gyroscope Y (deg/s),Gyroscope Z (deg/s),state,ax,ay,az,note
s,deg/s,deg/s,deg/s,,m/s^2,m/s^2,m/s^2,
0.0,7,8,9,at rest,1,2,3,"lifted, then
put down"
0.1,NaN,,9,#2,4,5,6
"""


def vector(text, **options):
    return read_vector(io.StringIO(text), **options).tolist()


def kernel(text):
    return read_kernel(io.StringIO(text)).tolist()


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return io.BytesIO(file.getvalue())


def mat(**arrays):
    scipy.io.savemat(file := io.BytesIO(), arrays)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("comment", [" % top row", "%top", "; % a, b", " # 1", "\t#x", " // top"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_comment_does_not_cost_its_row(comment, delimiter):
    first, *rest = (delimiter.join(map(str, row)) for row in KERNEL)
    text = "\n".join([first + comment, *rest])
    assert kernel(text) == KERNEL
    assert vector(text) == [[0, *row] for row in KERNEL]


@pytest.mark.parametrize(
    "first",
    ["1 2 1 top row", "1 2 1 is the row at the top", "k = 1 2 1", "3 3", "1 2 l", "1 2 1 4 5"],
)
def test_line_that_is_mostly_numbers_is_no_title(first):
    with pytest.raises(ValueError, match="line 1"):
        kernel(first + "\n3 5 2\n1 4 1\n")


@pytest.mark.parametrize(
    "title", ["Gaussian kernel, 3 by 3", "sigma 1.5", "% 3 3", "# a b c", "k =\n"]
)
def test_titles_are_skipped(title):
    assert kernel(title + "\n1 2 1\n3 5 2\n1 4 1\n") == KERNEL


def test_settings_above_the_headings_give_a_warning():
    with pytest.warns(UserWarning, match="line 1, 'offset,7,8,9,9', is skipped as a title"):
        assert vector("offset,7,8,9,9\nx,y,z\n1,2,3\n4,5,6\n") == PURE


@pytest.mark.parametrize(
    "heading",
    [
        "QuatX,QuatY,QuatZ,QuatW",
        "qx_world,qy_world,qz_world,qw_world",
        "x (m),y (m),z (m),w (m)",
        "x/m,y/m,z/m,w/m",
        "QUATX,QUATY,QUATZ,QUATW",
        "xrot,yrot,zrot,wrot",
        "q[1],q[2],q[3],q[0]",
        "ex,ey,ez,e0",
        "field.orientation.x,field.orientation.y,field.orientation.z,field.orientation.w",
        "imag1,imag2,imag3,real",
        "X-axis,Y-axis,Z-axis,Scalar",
        "# qx qy qz qw",
        "% columns: i, j, k, 1",
    ],
)
def test_real_part_is_found_in_any_spelling(heading):
    assert vector(heading + "\n1,2,3,9\n") == [[9, 1, 2, 3]]


@pytest.mark.parametrize(
    "clock",
    [
        "Unnamed: 0",
        "timestamp_ms",
        "time_s",
        "t",
        "Time (s)",
        "TimeUS",
        "#timestamp [ns]",
        "millis",
        "frame",
        "Sample #",
    ],
)
@pytest.mark.parametrize("axes", ["ax,ay,az", "x,y,z"])
def test_clock_is_no_part(clock, axes):
    assert vector(f"{clock},{axes}\n10,1,2,3\n20,4,5,6\n") == PURE


@pytest.mark.parametrize(
    "text",
    [
        "z,y,x,time\n3,2,1,10\n6,5,4,20\n",
        "date;time;x;y;z\n31.01.2024;10:00;1,0;2;3\n31.01.2024;10:01;4;5;6\n",
        "Time,x,y,z\n0 sec,1,2,3\n0.1 sec,4,5,6\n",
        "time,x,y,z\ns,°/s,°/s,°/s\n10,1,2,3\n20,4,5,6\n",
        "x,y,z,activity\n1,2,3,walk\n4,5,6,sit down\n",
        '"x" "y" "z"\n"1" 1 2 3\n"2" 4 5 6\n',
        ",Unnamed: 0,0,1,2\n0,0,1,2,3\n1,1,4,5,6\n",
    ],
)
def test_labels_units_and_text_do_no_harm(text):
    assert vector(text) == PURE


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("q1,q2,q3,q4\n1,2,3,9\n", [[1, 2, 3, 9]], "'q4' name no parts"),
        ("sample,roll,pitch,yaw\n9,1,2,3\n", PURE[:1], "'yaw' name no parts"),
        ("low,high,100\n1,2,3\n", PURE[:1], "'100' name no parts"),
        ("left,right\n1,2,3\n", PURE[:1], "one heading for each of the 3 columns"),
        ("# order is qx qy qz qw here\n1 2 3 9\n", [[1, 2, 3, 9]], "one heading for each"),
        ("0,1,2\n1,2,3\n", [[0, 0, 1, 2], PURE[0]], "may be data or the numbers of the columns"),
        ("t,x,y,z\ns,1,1,1\n9,1,2,3\n", [[0, 1, 1, 1], PURE[0]], "if it gives the units"),
        ("t,x,y,z\n9,1,2,3\nTotal,4,5,6\n", PURE, "line 3 .* if it is a summary"),
        ("tag,x,y,z\n#1,4,5,6\nend,1,2,3\n", PURE[:1], "line 2 is skipped as a comment"),
    ],
)
def test_no_guess_is_silent(text, expected, message):
    with pytest.warns(UserWarning, match=f"<file>: .*{message}") as caught:
        assert vector(text) == expected
    assert caught[0].filename == __file__


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_kernel_from_pandas_loses_its_heading(delimiter):
    with pytest.warns(UserWarning, match="line 1 .* is left out"):
        assert kernel("0,1,2\n1,2,1\n3,5,2\n1,4,1\n".replace(",", delimiter)) == KERNEL
    assert kernel(",0,1,2\n0,1,2,1\n1,3,5,2\n2,1,4,1\n".replace(",", delimiter)) == KERNEL


def test_kernel_that_starts_like_a_heading():
    with pytest.warns(UserWarning, match="taken for data"):
        assert kernel("0,1,2\n3,5,2\n1,4,1\n") == [[0, 1, 2], *KERNEL[1:]]
    with pytest.warns(UserWarning, match="taken for data"):
        assert kernel("0,1,2\n3,5,2\n") == [[0, 1, 2], KERNEL[1]]
    assert kernel("Var1,Var2,Var3\n1,2,1\n3,5,2\n1,4,1\n") == KERNEL


@pytest.mark.parametrize(
    "columns",
    [["ax", "ay", "az"], "ax, AY, az", "5,6,7", (5, "ay", -2), np.arange(5, 8), slice(5, 8)],
)
def test_columns_by_heading_or_number(columns):
    assert vector(LOG, columns=columns) == PURE


def test_columns_come_in_the_order_given():
    assert vector(LOG, columns="az,ax,ay") == [[0, 3, 1, 2], [0, 6, 4, 5]]
    assert vector(LOG, columns="Gyroscope Z") == [[9, 0, 0, 0]] * 2
    assert vector("a,b,c,d,1,2,3\ne,f,g,h,4,5,6\n", columns=[4, 5, 6]) == PURE


def test_real_part_is_found_by_heading_but_numbers_are_obeyed():
    poses = "# timestamp tx ty tz qx qy qz qw\n0.5 7 7 7 1 2 3 9\n"
    assert vector(poses, columns="qx,qy,qz,qw") == [[9, 1, 2, 3]]
    assert vector(poses, columns="7,4,5,6") == [[9, 1, 2, 3]]
    with pytest.warns(UserWarning, match="'qx' is taken for the real part"):
        assert vector(poses, columns="4,5,6,7") == [[1, 2, 3, 9]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (None, r"columns= \(--columns\): its columns are 0 'Time \(s\)', .* 8 'note'"),
        ("ax,ay,bz", "there is no column 'bz'; its columns are"),
        ([5, 6, 9], "there is no column 9"),
        ("ax,ay", "must name 4 .*, not 2"),
        ("ax,5,az", "one column twice"),
        ("state", "line 4: 'at rest' is not a number"),
        ("Gyroscope", "line 6: 'NaN' is NaN"),
    ],
)
def test_bad_choice_of_columns(columns, message):
    with pytest.raises(ValueError, match=message):
        vector(LOG, columns=columns)


def test_stray_quotes_swallow_no_row():
    assert vector('x,y,z,note\n1,2,3,"a\n4,5,6,b"\n', columns="x,y,z") == PURE


def test_public_inertial_log(shared_data):
    path = shared_data / "signals" / "imu.csv.gz"
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(4, 5, 6))
    np.testing.assert_array_equal(read_vector(path, columns="Accelerometer")[:, 1:], expected)


@pytest.mark.parametrize("save", [npz, mat])
def test_traces_are_columns(save):
    x, y, z = np.transpose(PURE)[1:]
    assert read_vector(save(z=z, t=[8, 9], x=x, y=y, rate=100)).tolist() == PURE
    station = save(up=z, north=x, east=y, response=np.eye(3))
    assert read_vector(station, columns="north,east,up").tolist() == PURE
    wide = save(log=np.hstack([PURE, PURE]), other=x)
    assert read_vector(wide, variable="log", columns=[5, 6, 7]).tolist() == PURE
    with pytest.raises(ValueError, match="traces of one length"):
        read_vector(save(x=x, y=y, z=[1, 2, 3]), columns="x,y,z")


def test_vectors_of_a_workspace_are_not_taken_for_traces():
    with pytest.raises(ValueError, match="name one with variable="):
        read_vector(mat(b=[1, 2], guess=[3, 4], residual=[5, 6]))


def test_big_endian_matlab_4():
    data = struct.pack(">5i", 1000, 2, 4, 0, 2) + b"b\0" + np.array(PURE, ">f8").tobytes("F")
    assert read_vector(io.BytesIO(data)).tolist() == PURE


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_array(code, *parts):
    return element(14, element(6, struct.pack("<II", code, 0)) + b"".join(parts))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", [b"string", b"table"])
def test_matlab_objects_beside_the_array(kind, compressed):
    # An object has class 17 and no shape. Its contents follow in an array without a name.
    shape, nameless = element(5, struct.pack("<ii", 2, 1)), element(1, b"")
    handle = matlab_array(13, shape, nameless, element(6, bytes(8)))
    opaque = matlab_array(17, *(element(1, word) for word in (b"label", b"MCOS", kind)), handle)
    if compressed:
        opaque = struct.pack("<II", 15, len(packed := zlib.compress(opaque))) + packed
    contents = matlab_array(9, shape, nameless, element(2, b"\1\2"))
    plain = mat(b=PURE).getvalue()
    data = plain[:128] + opaque + plain[128:] + contents
    assert read_vector(io.BytesIO(data)).tolist() == PURE
    assert read_kernel(io.BytesIO(data), variable="b").tolist() == PURE
    with pytest.raises(ValueError, match="its numeric variables are b;"):
        read_vector(io.BytesIO(data), variable="label")


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_a_cell_too_narrow_for_its_value_does_not_hide_its_row(delimiter):
    text = "date,x,y,z\n#####,1,2,3\n############,4,5,6\n".replace(",", delimiter)
    assert vector(text) == PURE
    for rows in "####,2,3\n4,5,6", "1,2,3\n####,####,####", "1,2,3\n4,####,6":
        with pytest.raises(ValueError, match="'####' is not a number"):
            vector(rows.replace(",", delimiter))


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3\n##### 8 9\n4 5 6",
        "1,2,3\n##,8,9\n4,5,6",
        "x;y;z\n#N/D;8;9\n1;2;3\n4;5;6",
        "1.5\n#######\n2.5",
        "1 2 3 ####\n4 5 6 ####",
    ],
)
def test_a_comment_that_may_be_a_spreadsheets_mark_gives_a_warning(text):
    with pytest.warns(UserWarning, match="skipped as a comment"):
        assert len(vector(text)) == 2


@pytest.mark.parametrize("comment", ["#########", "### run 2 ###", "#7,8,9", "### 7,8,9", "#note"])
def test_rules_and_rows_that_are_commented_out_give_none(comment):
    assert vector(f"{comment}\nx,y,z\n1,2,3\n{comment}\n4,5,6 ### last\n{comment}") == PURE


def long_table(heading, row, middle=None):
    numbers = np.random.default_rng(0).uniform(-900, 900, (2100, 3))
    rows = [row.format(i, *values) for i, values in enumerate(numbers)]
    if heading == "x;y;z\n":
        rows = [text.replace(".", ",") for text in rows]
    rows[1000:1000] = [] if middle is None else [middle]
    return heading + "\n".join(rows) + "\n# end\n"


def outcome(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return vector(text), [str(each.message) for each in caught]
        except ValueError as error:
            return str(error)


PLAIN = "", "{1},{2},{3}"
CLOCKED = "Log\ntime,z,y,x,state\n", "12:00:{0},{1:.2f},{2:.2f},{3:e},at rest"
COMMAS = "x;y;z\n", "{1:.2f};{2:.1f};{3:.4f}"
WHOLE = "", "{1:.0f};{2:.0f};{3:.0f}"
INDEXED = "x y z\n", "{0} {1:9.3f} {2:9.3f} {3:9.3f}"


@pytest.mark.parametrize("form", [PLAIN, CLOCKED, COMMAS, WHOLE, INDEXED, ("", "{1}")])
def test_the_middle_of_a_long_table_is_read_in_bulk(form, monkeypatch):
    text, sizes = long_table(*form, ""), []
    with monkeypatch.context() as patch:
        patch.setattr(_cells, "decode", lambda data: sizes.append(len(data)) or data.decode())
        found = outcome(text)
    assert sum(sizes) < len(text) / 2 and len(found[0]) == 2100
    monkeypatch.setattr(_bulk, "END_LINES", 10**6)
    assert found == outcome(text)


@pytest.mark.parametrize(
    ("form", "middle"),
    [
        *[(PLAIN, row) for row in ("1,2", "1,2,3,4", "1,,3", "1,nan,3", "1,1e999,3", "1_0,2,3")],
        *[(PLAIN, row) for row in ("1D2,2,3", ",,", "#N/D,2,3", "x,y,z", '"1,5",2,3')],
        (CLOCKED, "// 12:00,1,2,3,off"),
        (CLOCKED, "12:00,1,2,3"),
        (COMMAS, "1.500;2;3"),
        (WHOLE, "1.500;2;3"),
        (WHOLE, "1,500;2;3"),
    ],
)
def test_an_odd_line_in_the_middle_counts_as_in_a_short_table(form, middle, monkeypatch):
    found = outcome(text := long_table(*form, middle))
    monkeypatch.setattr(_bulk, "END_LINES", 10**6)
    assert found == outcome(text)


@pytest.mark.parametrize("form", [PLAIN, CLOCKED, COMMAS, WHOLE, INDEXED, ("", "{1:.1f}")])
def test_the_memory_that_is_asked_for_is_about_what_is_taken(form, monkeypatch):
    text, asked = long_table(*form, "# a remark"), []
    monkeypatch.setattr(_cells, "require_memory", lambda size, *_: asked.append(size))
    read_vector(io.StringIO("1 2 3"))
    monkeypatch.setattr("pylops_quat.io.streams._source._CHUNK", 2**14)
    tracemalloc.start()
    read_vector(io.StringIO(text))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < max(asked) / peak < 1.7
