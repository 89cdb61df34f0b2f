"""Recordings with a pulse at each event, written in every format."""

import struct

import mne
import numpy as np
import pandas as pd
import scipy.io

SFREQ = 256
NAMES = ["Fz", "Cz", "Pz", "Oz"]
SAMPLES = np.array([513, 1100, 1801, 2500])
CODES = np.array([1, 2, 1, 2])
PULSE_UV = 200


def microvolts(seed=0, channels=4, seconds=12):
    signal = np.random.default_rng(seed).normal(scale=5, size=(channels, seconds * SFREQ))
    signal[:, SAMPLES] = PULSE_UV
    return signal


def markers(n_times=12 * SFREQ):
    codes = np.zeros(n_times, dtype=int)
    codes[SAMPLES] = CODES
    return codes


def pulsed(names=NAMES, seed=0, annotated=True, first_samp=0, seconds=12):
    info = mne.create_info(list(names), SFREQ, "eeg")
    raw = mne.io.RawArray(microvolts(seed, len(names), seconds) * 1e-6, info, first_samp)
    if annotated:
        raw.set_annotations(mne.Annotations(SAMPLES / SFREQ, 0, CODES.astype(str)))
    return raw


def with_stim(raw):
    info = mne.create_info(["STI 014"], SFREQ, "stim")
    stim = mne.io.RawArray(markers(raw.n_times)[None], info, raw.first_samp)
    return raw.add_channels([stim], force_update_info=True)


def table():
    columns = dict(zip(NAMES, microvolts().round(2), strict=True))
    return pd.DataFrame({"time": np.arange(12 * SFREQ) / SFREQ, **columns, "Marker": markers()})


def epochs(tmin=-0.25):
    events = np.column_stack([SAMPLES, 0 * SAMPLES, CODES])
    return mne.Epochs(pulsed(), events, tmin=tmin, tmax=1.5, baseline=None, preload=True)


def write_gdf(path):
    signal, count = microvolts().round().astype("<i2"), len(NAMES)
    fixed = b"GDF 1.25" + b" " * 160 + b"2020010100000000" + struct.pack("<q", 256 * (count + 1))
    fixed += bytes(44) + struct.pack("<qIII", 12, 1, 1, count)
    channels = b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 80 * count
    channels += b"uV".ljust(8) * count
    for kind, value in [("d", -32768), ("d", 32767), ("q", -32768), ("q", 32767)]:
        channels += struct.pack(f"<{kind}", value) * count
    channels += b" " * 80 * count + struct.pack("<i", SFREQ) * count + struct.pack("<i", 3) * count
    records = signal.reshape(count, 12, SFREQ).transpose(1, 0, 2).tobytes()
    events = b"\1" + SFREQ.to_bytes(3, "little") + struct.pack("<I", len(SAMPLES))
    events += (SAMPLES + 1).astype("<u4").tobytes() + CODES.astype("<u2").tobytes()
    path.write_bytes(fixed + channels + bytes(32 * count) + records + events)


def write_cnt(path):
    signal, count = microvolts().round().astype("<i2"), len(NAMES)
    header = bytearray(900 + 75 * count)
    for offset, kind, value in [
        (370, "H", count),
        (376, "H", SFREQ),
        (864, "i", signal.shape[1]),
        (886, "i", len(header) + signal.nbytes),
    ]:
        struct.pack_into(f"<{kind}", header, offset, value)
    for number, name in enumerate(NAMES):
        start = 900 + 75 * number
        header[start : start + len(name)] = name.encode()
        struct.pack_into("<ff", header, start + 19, number % 2, number)
        struct.pack_into("<f", header, start + 59, 204.8)
        struct.pack_into("<f", header, start + 71, 1.0)
    events = b"".join(  # an event points at the end of its sample
        struct.pack("<HBBl", code, 0, 0, len(header) + 2 * count * (sample + 1))
        for sample, code in zip(SAMPLES, CODES, strict=True)
    )
    path.write_bytes(header + signal.T.tobytes() + struct.pack("<Bll", 1, len(events), 0) + events)


def write_vhdr(path):
    import pybv

    events = np.column_stack([SAMPLES, CODES])
    pybv.write_brainvision(
        data=microvolts() * 1e-6,
        sfreq=SFREQ,
        ch_names=NAMES,
        fname_base=path.stem,
        folder_out=path.parent,
        events=events,
    )


def write_set_with_fdt(path):
    microvolts().T.astype("<f4").tofile(path.with_suffix(".fdt"))
    events = np.rec.fromarrays([CODES.astype(str), SAMPLES + 1.0], names=["type", "latency"])
    header = {"nbchan": 4, "pnts": 12 * SFREQ, "trials": 1, "srate": float(SFREQ), "xmin": 0}
    header |= {"xmax": 12, "data": path.with_suffix(".fdt").name, "event": events}
    scipy.io.savemat(path, header | {"chanlocs": np.rec.fromarrays([NAMES], names=["labels"])})


def write_epoched_set(path):
    """Each epoch also holds a response, which must not enter its label."""
    data = epochs().get_data().transpose(1, 2, 0) * 1e6
    n_times, kinds = data.shape[1], [np.array([str(code), "press"], dtype=object) for code in CODES]
    events = [
        (k, 65.0 + n * n_times + 99 * i, n + 1)
        for n, pair in enumerate(kinds)
        for i, k in enumerate(pair)
    ]
    inside = np.array(
        [(pair, [0, 387]) for pair in kinds], dtype=[("eventtype", "O"), ("eventlatency", "O")]
    )
    header = {
        "nbchan": 4,
        "pnts": n_times,
        "trials": 4,
        "srate": float(SFREQ),
        "xmin": -0.25,
        "xmax": 1.5,
    }
    header |= {
        "data": data,
        "epoch": inside,
        "event": np.rec.fromrecords(events, names="type,latency,epoch"),
    }
    scipy.io.savemat(path, header | {"chanlocs": np.rec.fromarrays([NAMES], names=["labels"])})


def write_with_events_file(path):
    pulsed(annotated=False, first_samp=777).save(path)
    events = np.column_stack([SAMPLES + 777, 0 * SAMPLES, CODES])
    mne.write_events(path.with_name(path.name.replace("_raw", "-eve")), events)


def write_with_events_table(path):
    pulsed(annotated=False).export(path)
    events = pd.DataFrame({"onset": SAMPLES / SFREQ, "duration": "n/a", "trial_type": CODES})
    events.to_csv(path.with_name(path.name.replace("eeg.edf", "events.tsv")), sep="\t", index=False)


def arrays():
    return {"data": microvolts().T, "stim": markers(), "fs": SFREQ, "ch_names": NAMES}


def stacked():
    data = epochs(tmin=0).get_data()
    return {"X": data, "y": CODES, "fs": SFREQ, "ch_names": NAMES}


FORMATS = {
    "a.edf": lambda path: pulsed().export(path),
    "a.bdf": lambda path: pulsed().export(path),
    "a.gdf": write_gdf,
    "a.cnt": write_cnt,
    "a.vhdr": write_vhdr,
    "a.set": lambda path: pulsed().export(path),
    "fdt.set": write_set_with_fdt,
    "epoched.set": write_epoched_set,
    "annotated_raw.fif": lambda path: pulsed(first_samp=777).save(path),
    "stim_raw.fif": lambda path: with_stim(pulsed(annotated=False, first_samp=777)).save(path),
    "eve_raw.fif": write_with_events_file,
    "sidecar_eeg.edf": write_with_events_table,
    "a-epo.fif": lambda path: epochs().save(path),
    "a.csv": lambda path: table().to_csv(path, index=False),
    "a.tsv": lambda path: table().to_csv(path, sep="\t"),
    "a.npz": lambda path: np.savez(path, **arrays()),
    "stacked.npz": lambda path: np.savez(path, **stacked()),
    "a.mat": lambda path: scipy.io.savemat(path, {"data": microvolts(), **arrays()}),
}
