import pyarrow as pa
import pytest

from velib.errors import DataError
from velib.registries.conditions import refuse_text_order


@pytest.mark.parametrize(
    ("where", "values", "wrong"),
    [
        ("x >= '2021-07-01'", ["31.01.2021"], "dates"),
        ("x >= '2021-07-01'", ["20210131"], "dates"),
        ("'01.07.2021' < `X`", ["2021-01-31"], "dates"),
        ("x NOT BETWEEN start AND stop", ["31Jan2021"], "dates"),
        ("x >= '38.5'", ["38,7"], "numbers"),
        ("a = 1 AND x BETWEEN '1' AND '20'", ["3"], "numbers"),
        ("x >= '2021-07-01'", ["2021-01-31 10:00", None, "NA"], None),
        ("x >= '20210701'", ["20210131", "20211231"], None),
        ("x BETWEEN 'C00' AND 'C97'", ["C34.9", "123"], None),
        ("x <> '31.01.2021' AND y > 'x > 1'", ["31.01.2021"], None),
        ("try_to_timestamp(x, 'dd.MM.yyyy') >= '2021-07-01'", ["31.01.2021"], None),
        ("x > 9", ["10"], None),
    ],
)
def test_an_order_of_text_is_refused_only_where_it_would_be_wrong(where, values, wrong):
    if wrong:
        with pytest.raises(DataError, match=f"the {wrong} in 'x' as text"):
            refuse_text_order(where, "x", pa.array(values))
    else:
        assert refuse_text_order(where, "x", pa.array(values)) is None
