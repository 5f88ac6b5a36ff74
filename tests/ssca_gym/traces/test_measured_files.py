import warnings

import numpy as np
import pytest

from channel_files import GAINS, assert_reads, assert_refused, long_rows, written
from ssca_gym import load_trace

# [sweep, channel, tx, rx]
RSS = -np.random.default_rng(0).integers(40, 90, (6, 2, 5, 5)).astype(float)
PAIRS = [(1, 0), (2, 4)]


def expected(rss=RSS, channel=1):
    return np.array([[[10 ** (s[channel, tx, rx] / 10) for tx, _ in PAIRS] for _, rx in PAIRS] for s in rss])


def rti(rss):
    links = [(tx, rx) for tx in range(rss.shape[2]) for rx in range(rss.shape[2]) if tx != rx]
    rows = [[channel[link] for channel in sweep for link in links] for sweep in np.nan_to_num(rss, nan=127)]
    return "".join(" ".join(f"{value:g}" for value in row) + f" {630.5 * t}\n" for t, row in enumerate(rows))


def k7(rss):
    """Nodes take turns, and the rows of one turn carry two time stamps."""
    lines = ['{"location": "lab", "channels": [11, 12]}', "datetime,src,dst,channel,mean_rssi,pdr,tx_count"]
    for sweep, channel, tx, rx in np.ndindex(rss.shape):
        if tx != rx and not np.isnan(rss[sweep, channel, tx, rx]):
            stamp = f"2018-01-11{'T '[rx % 2]}1{sweep}:0{tx}:{channel}{int(rx > 0)}"
            lines.append(f"{stamp},{tx},{rx},{11 + channel},{rss[sweep, channel, tx, rx]},1.0,")
    placeholders = [f"2018-01-11 10:0{minute}:50,1,3,12,,0.0," for minute in (0, 1)]
    return "\n".join([*lines, *placeholders, "2018-01-11 10:00:00,3,1,,,0.0,", ""])


@pytest.fixture(params=["rti", "k7"])
def network(request, tmp_path):
    """Write RSS values in one format; return the path and the options for channel 1 and PAIRS."""

    def write(rss=RSS, **changes):
        options = {"nodes": 5, "channel": 1} if request.param == "rti" else {"channel": 12}
        return written(tmp_path, globals()[request.param](rss)), {"pairs": PAIRS, **options, **changes}

    return write


@pytest.mark.filterwarnings("error")
def test_entry_k_j_is_what_receiver_k_heard_from_transmitter_j(network):
    path, options = network()
    trace = assert_reads(path, expected(), **options)
    assert (trace.info.pairs, trace.info.filled) == ((("1", "0"), ("2", "4")), 0)
    assert_reads(path, expected(), format=trace.info.format, **options)
    assert_reads(path, expected() / [10, 0.1], tx_power_dbm=[10, -10], **options)


def test_pairs_may_share_a_transmitter(network):
    path, options = network(pairs="1:0,1:4")
    with pytest.warns(
        UserWarning, match=r"Transmitter 1 is in the links 0, 1.*budget.*\[0, 1\].*read_as='cells'"
    ):
        assert_reads(path, expected()[:, :, [0, 0]], **options)


@pytest.mark.filterwarnings("error")
def test_pairs_that_share_a_transmitter_can_be_its_cell(network):
    path, options = network(pairs="1:0,2:4,1:3", read_as="cells", tx_power_dbm=[0, 10])
    trace = assert_reads(
        path, 10 ** (RSS[:, 1, [1, 2]][..., [0, 4, 3]].swapaxes(1, 2) / 10) / [1, 10], **options
    )
    assert (trace.serving, trace.info.cells, trace.info.users) == ((0, 1, 0), ("1", "2"), ("0", "4", "3"))


@pytest.mark.parametrize("missing", [None, "zero", "drop"])
def test_missing_values_are_counted_and_filled_by_the_rule(network, missing):
    rss, gains = RSS.copy(), expected()
    rss[0, 1, 1, 0] = rss[3:5, 1, 2, 0] = np.nan
    gains[0, 0, 0], gains[3:5, 0, 1] = (0, 0) if missing else (gains[1, 0, 0], gains[2, 0, 1])
    path, options = network(rss, missing=missing)
    with pytest.warns(UserWarning, match="3 of 24 values were missing"):
        trace = assert_reads(path, gains[[1, 2, 5]] if missing == "drop" else gains, **options)
    assert trace.info.filled == (0 if missing == "drop" else 3)


def test_an_unheard_cross_link_is_zero_and_an_unheard_own_link_an_error(network):
    rss, gains = RSS.copy(), expected()
    rss[:, 1, 2, 0], gains[:, 0, 1] = np.nan, 0
    path, options = network(rss)
    with pytest.warns(UserWarning, match="never heard have gain 0: 2→0"):
        assert_reads(path, gains, **options)
    assert_refused(path, "Receiver 0 never heard its own transmitter 2", **{**options, "pairs": "2:0"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pairs": None}, r"5 nodes.*pairs='\d:\d,\d:\d'"),
        ({"channel": None}, "several channels.*channel="),
        ({"channel": 7}, "no such channel"),
        ({"pairs": "1:9"}, "no node 9"),
        ({"pairs": "1:0,0:2"}, "Node 0 both sends and receives"),
        ({"pairs": "1:0,1:0"}, "twice"),
        ({"pairs": (1, 0)}, "Give .transmitter, receiver. pairs"),
        ({"variable": "x"}, "no meaning"),
    ],
)
def test_a_choice_that_is_open_or_wrong_is_named(network, changes, message):
    path, options = network(**changes)
    assert_refused(path, message, **options)


def test_a_cut_file_is_refused_with_its_line(network):
    path, options = network()
    text = path.read_text("utf-8")[:-22]
    path.write_text(text, "utf-8")
    assert_refused(path, f"Line {len(text.splitlines())} has .* cut off", **options)


def test_the_node_count_of_an_rti_file_is_checked_by_reciprocity(tmp_path):
    loss = np.random.default_rng(1).integers(20, 45, (9, 9))
    path = written(tmp_path, rti(np.tile(-1.0 * (loss + loss.T), (4, 2, 1, 1))))
    assert_refused(path, "fit 2, 3, 4, 9 nodes. With 9 nodes.*nodes=9")
    assert_refused(path, "nodes is 5", nodes=5)
    with pytest.warns(UserWarning, match="nodes=4 may be wrong"):
        load_trace(path, nodes=4, channel=0, pairs="0:1")


def test_another_table_is_not_read_as_rti_or_k7(tmp_path):
    path = written(tmp_path, "0.5,0.25,1\n0.5,0.75,2\n")
    assert_refused(path, "negative dBm", format="rti", nodes=2, pairs="0:1")
    assert_refused(path, "k7 file has the columns", format="k7")


def test_slots_of_a_given_length_average_their_rows(tmp_path):
    path = written(tmp_path, "\n".join(["time,tx,rx,gain", *long_rows(time=lambda t: t / 10), ""]))
    assert_reads(path, GAINS.reshape(4, 3, 3, 3).mean(axis=1), slot_length=0.3)


@pytest.mark.parametrize("timed", [True, False])
def test_rows_that_share_no_time_form_sweeps(tmp_path, timed):
    rows = [f"{n}," * timed + row.partition(",")[2] for n, row in enumerate(long_rows())]
    assert_reads(written(tmp_path, "\n".join(["time," * timed + "tx,rx,gain", *rows, ""])))


@pytest.mark.parametrize("lost", [None, 40])
def test_each_receiver_may_stamp_its_own_rows(tmp_path, lost):
    rows = [f"{n // 3}," + row.partition(",")[2] for n, row in enumerate(long_rows()) if n != lost]
    gains = GAINS.copy()
    if lost:
        gains.flat[lost] = gains.flat[lost - 9]
    with warnings.catch_warnings(action="ignore"):
        assert_reads(written(tmp_path, "\n".join(["time,tx,rx,gain", *rows, ""])), gains)


@pytest.mark.parametrize("jitter", [2, 3, 50])
def test_times_that_scatter_within_a_round(tmp_path, jitter):
    rng = np.random.default_rng(0)
    rows = rng.permutation(long_rows(time=lambda t: 100 * t + rng.integers(jitter)))
    assert_reads(written(tmp_path, "\n".join(["time,tx,rx,gain", *rows, ""])))


def test_rows_without_a_time_may_come_link_by_link(tmp_path):
    rows = sorted((row.partition(",")[2] for row in long_rows()), key=lambda row: row[:3])
    assert_reads(written(tmp_path, "\n".join(["tx,rx,gain", *rows, ""])))


@pytest.mark.parametrize("sweep", [0, 3])
def test_a_sender_that_misses_its_turn_does_not_shift_later_sweeps(tmp_path, sweep):
    rss, gains = RSS.copy(), expected()
    rss[sweep, :, 1], gains[sweep, :, 0] = np.nan, gains[abs(sweep - 1), :, 0]
    with pytest.warns(UserWarning, match="2 of 24"):
        assert_reads(written(tmp_path, k7(rss)), gains, pairs=PAIRS, channel=12)


def test_a_k7_row_may_stand_for_several_channels_or_name_none(tmp_path):
    text = k7(RSS[:, 1:]).replace(",12,,", ",,,")
    path = written(tmp_path, text.replace(",11,", ",[11;12],"))
    assert_reads(path, expected(), pairs=PAIRS)
    assert_reads(path, expected(), pairs=PAIRS, channel=12)
    assert_refused(path, "no such channel", pairs=PAIRS, channel=13)
    with pytest.warns(UserWarning, match="No row names its channel"):
        assert_reads(written(tmp_path, text.replace(",11,", ",,")), expected(), pairs=PAIRS, channel=12)


def test_rti_readings_from_zero_up_are_missing_and_a_clock_that_goes_back_is_reported(tmp_path):
    rss, gains = RSS.copy(), expected()
    rss[2, 1, 1, 0], rss[2, 1, 3, 1], gains[2, 0, 0] = 0, 100, gains[1, 0, 0]
    options = {"nodes": 5, "channel": 1, "pairs": PAIRS}
    with pytest.warns(UserWarning, match="1 of 24"):
        assert_reads(written(tmp_path, rti(rss)), gains, values="db", **options)
    with pytest.warns(UserWarning, match="goes back in line 7"):
        load_trace(written(tmp_path, 2 * rti(RSS)), **options)
