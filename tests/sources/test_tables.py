import numpy as np
import pandas as pd
import pytest
import writers
from hypothesis import given
from hypothesis import strategies as st
from studies import read_all

from eeglatent import InputError
from eeglatent.config.data import Dataset
from eeglatent.sources import tables
from eeglatent.sources.event_tables import read_events_table
from eeglatent.sources.survey import survey
from eeglatent.text import write_csv

EVENTS = "onset,duration,trial_type\n0.5,0,left hand\n12.25,1.5,2\n"


def semicolons(text):
    return text.replace(",", ";")


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: semicolons(text).encode(),
    "decimal commas": lambda text: semicolons(text).replace(".", ",").encode(),
    "sep line": lambda text: f"sep=;\n{semicolons(text)}".encode(),
    "title": lambda text: f"My export\n\n{text}".encode(),
    "padded title": lambda text: f"My export,,\n,,\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "capitals": lambda text: (text.partition("\n")[0].upper() + text[text.index("\n") :]).encode(),
    "header words": lambda text: (
        text.replace("trial_type", "Trial Type").replace("Marker", "Marker 0").encode()
    ),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "trailing delimiter": lambda text: text.replace("\n", ",\n").encode(),
    "quoted": lambda text: "".join(
        '"' + line.replace(",", '","') + '"\n' for line in text.splitlines()
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_an_events_table_as_people_save_it(tmp_path, form):
    (path := tmp_path / "events.tsv").write_bytes(SAVED[form](EVENTS))
    assert read_events_table(path).to_numpy().tolist() == [[0.5, 0, "left hand"], [12.25, 1.5, "2"]]


@pytest.mark.parametrize("form", SAVED)
def test_a_signal_table_as_people_save_it(tmp_path, form):
    (tmp_path / "a.csv").write_bytes(SAVED[form](writers.table().to_csv(index=False)))
    (recording,) = read_all(tmp_path)
    assert (recording.raw.ch_names, recording.sfreq) == (writers.NAMES, writers.SFREQ)
    np.testing.assert_array_equal(recording.raw.get_data(), writers.microvolts().round(2))
    np.testing.assert_allclose(recording.events.onset_s * writers.SFREQ, writers.SAMPLES, atol=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,trial_type\n0,5,a\n1,5,b\n2,5,b\n", "line 2: has 3 fields"),
        ("onset;trial_type\n1.234,5;a\n", "thousands separator"),
        ("onset\ttrial_type\n12\ta\n1,234\tb\n", "thousands separator"),
        ("onset,trial_type\n1,a\nTotal,2\n", "line 3: column 'onset' holds 'Total'"),
        ("start,trial_type\n1,a\n", "no column 'onset'; its columns are: start, trial_type"),
        ("onset,Onset,trial_type\n1,2,a\n", "two columns"),
        ('onset,trial_type\n1,"a\n2,b\n', "quotation marks"),
        ("\n\n", "is empty"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_cause(tmp_path, text, message):
    (path := tmp_path / "events.tsv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_events_table(path)


@given(
    st.lists(
        st.tuples(*[st.floats(-1e6, 1e6).map(lambda v: round(v, 2))] * 2), min_size=1, max_size=50
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, rows, dialect):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    pd.DataFrame(rows, columns=["a", "b"]).to_csv(
        path, sep=dialect[0], decimal=dialect[1], index=False
    )
    table = tables.Table(path)
    np.testing.assert_array_equal(table.numbers(list(table.rows()), [0, 1]), rows)


@given(st.binary(max_size=80) | st.text('onset,;\t"\n1.a', max_size=60).map(str.encode))
def test_any_bytes_give_events_or_an_input_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "any.tsv").write_bytes(content)
    try:
        assert np.isfinite(read_events_table(path).onset_s).all()
    except InputError as error:
        assert str(path) in str(error)


def test_a_table_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.write(b"time,Cz\n")
        file.truncate(int(tables.MAX_BYTES) + 1)
    with pytest.raises(InputError, match="limit of 2 GB"):
        read_all(path)


def test_a_gap_in_the_time_stamps_is_a_break(tmp_path):
    table = writers.table()
    table.loc[2000:, "time"] += 30
    table.assign(time=table.time * 1000).to_csv(tmp_path / "a.csv", index=False)
    (recording,) = read_all(tmp_path)
    assert (recording.sfreq, recording.joins) == (writers.SFREQ, [2000])


def test_codes_under_an_unknown_name_never_enter_the_signal(tmp_path):
    writers.table().rename(columns={"Marker": "Reiz"}).to_csv(tmp_path / "a.csv", index=False)
    (recording,) = read_all(tmp_path)
    assert (recording.raw.ch_names, recording.left_out) == (writers.NAMES, {"Reiz": "event codes"})
    assert len(read_all(tmp_path, marker="reiz")[0].events) == 4


def test_a_misspelt_channel_type_is_refused(tmp_path):
    writers.pulsed().export(tmp_path / "a_eeg.edf")
    (tmp_path / "a_channels.tsv").write_text("name\ttype\nFz\tEEG\nCz\tEEG.\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 3: needs a name and a BIDS type"):
        read_all(tmp_path)


def test_a_held_marker_is_one_event(tmp_path):
    table = writers.table()
    table["Marker"] = table.Marker.rolling(20, min_periods=1).max()
    table.to_csv(tmp_path / "a.csv", index=False)
    assert list(read_all(tmp_path)[0].events.event) == ["1", "2", "1", "2"]


def test_formulas_stay_text_in_csv(tmp_path):
    write_csv(pd.DataFrame({"=a": ["=1+1", "@x", "-1", "-2+3"], "n": -1.5}), tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()
    assert lines == ["'=a,n", "'=1+1,-1.5", "'@x,-1.5", "-1,-1.5", "'-2+3,-1.5"]


@pytest.mark.parametrize(
    ("first_s", "ticks", "rules", "ranks"),
    [
        (1.5e9, 1, 2, [1, 0]),
        (1.5e9, 1000, 2, [1, 0]),
        (5000, 1, 2, [None, None]),  # a device's own clock, which may have been reset
        (1.5e9, 1, 1, [None, None]),
    ],
)
def test_unix_time_stamps_give_the_order_of_recordings(tmp_path, first_s, ticks, rules, ranks):
    rng = np.random.default_rng(0)
    for name, later_s in (("a", 3600), ("b", 0)):
        table = pd.DataFrame(10 * rng.normal(size=(1024, 2)), columns=["C3", "C4"])
        table.insert(0, "timestamp", ticks * (first_s + later_s + np.arange(1024) / 256))
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    started = survey(tmp_path, Dataset(reading_rules=rules)).started
    assert [started[name] for name in sorted(started)] == ranks
