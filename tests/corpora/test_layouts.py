import json

import pytest

from beatssl.corpora import CorpusConfig, list_audio, load_labelled
from beatssl.corpora.labelled.published import track_name
from beatssl.errors import DataError

BEATS = "0.5\t4\n1.0\t1\n1.5\t2\n2.0\t3\n2.5\t4\n3.0\t1\n"
TIMES = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0]
POSITIONS = [4, 1, 2, 3, 4, 1]
AIST = "0\t0\t-1\n50\t50\t144\n100\t100\t384\n150\t150\t48\n200\t200\t96\n250\t250\t144\n"
AIST += "300\t300\t384\n"
ISOPHONICS = "0.5  New Point\n1.0  1\n1.5  2\n2.0  3\n2.5  4\n3.0  New Point\n"
HARMONIX = "0.5\t4\t1\n1.0\t1\t2\n1.5\t2\t2\n2.0\t3\t2\n2.5\t4\t2\n3.0\t1\t3\n"
SECTIONS = "0.0 intro\n8.5 verse\n"
WHITE_ALBUM = "10CD1_-_The_Beatles/CD1_-_14_-_Don't_Pass_Me_By"


def rhythm_jams():
    kinds = {"8th-note": [0.25, 0.5], "beat": TIMES, "downbeat": [1.0, 3.0]}
    annotations = [
        {
            "namespace": "beat",
            "sandbox": {"annotation_type": kind},
            "data": [{"time": time, "value": 1} for time in times],
        }
        for kind, times in kinds.items()
    ]
    return json.dumps({"annotations": annotations})


def hainsworth_line(name):
    samples = ",".join(str(time * 44100) for time in TIMES)
    return " <sep>\t".join([name, *"abcdefgh", "120.5", samples, "2,6,10"]) + "\n"


# The audio of one track, its labels, a label whose audio is missing, and the stated tempo.
LAYOUTS = {
    "gtzan_blues_00000": (
        "genres/blues/blues.00000.au",
        {"GTZAN-Rhythm_v2_ismir2015_lbd/jams/blues.00000.wav.jams": rhythm_jams()},
        "GTZAN-Rhythm_v2_ismir2015_lbd/jams/blues.00001.wav.jams",
        None,
    ),
    "gtzan_pop_00000": (
        "genres/pop/pop.00000.wav",
        {"main/beats/gtzan_pop_00000.beats": BEATS, "main/tempo/gtzan_pop_00000.bpm": "1.2e+02"},
        "main/beats/gtzan_pop_00001.beats",
        120,
    ),
    "ballroom_Media-105901": (
        "BallroomData/Waltz/Media-105901.wav",
        {"BallroomAnnotations/Media-105901.beats": BEATS, "truth/Media-105901.bpm": "84"},
        "BallroomAnnotations/Albums-Fire-01.beats",
        84,
    ),
    "hains001": (
        "H_1.0/audio/hains001.flac",
        {"H_1.0/annotations/beats/hains001.beats": BEATS, "H_1.0/audio/hains001.bpm": "99"},
        "H_1.0/annotations/tempo/hains002.bpm",
        99,
    ),
    "smc_001": (
        "SMC_MIREX_Audio/SMC_001.wav",
        {
            "SMC_MIREX_Annotations_05_08_2014/SMC_001_2_1_1_a.txt": BEATS,
            "SMC_MIREX_Annotations/SMC_001_2_1_1_a.txt": "0.1\n",
        },
        "SMC_MIREX_Annotations/SMC_002_0_0_0_b.txt",
        None,
    ),
    "RM-P017": (
        "audio/rwc-p-m02/1.wav",
        {
            "AIST.RWC-MDB-P-2001.BEAT/RM-P017.BEAT.TXT": AIST,
            "AIST.RWC-MDB-P-2001.CHORUS/RM-P017.CHORUS.TXT": SECTIONS,
            "RWC_Pop_Chords/N017-M02-T01.lab": SECTIONS,
        },
        "AIST.RWC-MDB-P-2001.BEAT/RM-P001.BEAT.TXT",
        None,
    ),
    "RM-J004": (
        "RWC-J/RWC_J004.wav",
        {"beats/RWC-J/RWC_J004.csv": "t;beat\n" + BEATS.replace("\t", ";")},
        "beats/RWC-J/RWC_J005.csv",
        None,
    ),
    "0001_12step": (
        "audio/0001_12step.mp3",
        {
            "dataset/beats_and_downbeats/0001_12step.txt": HARMONIX,
            "dataset/segments/0001_12step.txt": SECTIONS,
            "dataset/metadata.csv": 'File,Title,BPM,Genre\n0001_12step,"1, 2 Step",113,R&B\n',
        },
        "dataset/beats_and_downbeats/0003_6foot7foot.txt",
        113,
    ),
    "beatles_10CD1_The_Beatles_14_Dont_Pass_Me_By": (
        f"audio/{WHITE_ALBUM}.wav",
        {
            f"annotations/beat/The Beatles/{WHITE_ALBUM}.txt": ISOPHONICS,
            f"annotations/seglab/The Beatles/{WHITE_ALBUM}.lab": SECTIONS,
        },
        "annotations/beat/The Beatles/05_-_Help!/13_-_Yesterday.txt",
        None,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_published_layout(tree, name):
    audio, labels, orphan, tempo = LAYOUTS[name]
    root = tree(audio, labels, orphan, "extra/other.wav", {"README.txt": "About\n"})
    found = load_labelled(root)
    (track,) = found.tracks
    assert (track.name, track.audio_name, track.tempo) == (name, audio, tempo)
    assert track.annotation.times.tolist() == TIMES
    assert track.annotation.positions.tolist() == POSITIONS
    assert found.unlabelled == [str(root / "extra/other.wav")]
    assert found.without_audio == [str(root / orphan)]
    track.check_duration(2.5)
    with pytest.raises(DataError, match=r": (line|beat) [67]: the time 3 is past the end"):
        track.check_duration(1.9)


def test_hainsworth_table(tree):
    text = "# name <sep> artist\n\n" + hainsworth_line("001.wav") + hainsworth_line("002.wav")
    root = tree("wavs/001.flac", "wavs/003.wav", {"data.txt": text})
    found = load_labelled(root)
    (track,) = found.tracks
    assert (track.name, track.tempo) == ("hainsworth_001", 120.5)
    assert track.annotation.times.tolist() == TIMES
    assert track.annotation.positions.tolist() == POSITIONS
    assert found.unlabelled == [str(root / "wavs/003.wav")]
    assert found.without_audio == [f"{root}/data.txt: line 4 (hainsworth_002)"]
    with pytest.raises(DataError, match="data.txt: line 3: the time 3 is past the end"):
        track.check_duration(1.9)
    with pytest.raises(DataError, match="data.txt: line 5: expected 12 fields"):
        load_labelled(tree({"data.txt": text + "003.wav <sep> cut"}))


def test_giantsteps_prefers_the_second_version(tree):
    root = tree(
        *(f"audio/{number}.LOFI.mp3" for number in (1, 2, 3)),
        {f"annotations/tempo/{number}.LOFI.bpm": "70" for number in (1, 2, 3)},
        {"annotations_v2/mirex/1.LOFI.mirex": "70\t140\t0.1"},
        {"annotations_v2/tempo/2.LOFI.bpm": "0.0", "annotations_v2/jams/2.LOFI.jams": "{}"},
    )
    found = load_labelled(root)
    assert [(t.name, t.bpm, t.has_beats) for t in found.tracks] == [
        ("1.LOFI", 140, False),
        ("3.LOFI", 70, False),
    ]
    assert (found.unlabelled, found.without_audio) == ([str(root / "audio/2.LOFI.mp3")], [])


def test_ballroom_duplicates_are_left_out_only_beside_their_original(tree):
    stems = ("Albums-Fire-08", "Albums-Fire-09", "Media-103415")
    root = tree({f"{f}/{s}.{f}": BEATS for s in stems for f in ("wav", "beats")})
    found = load_labelled(root)
    assert [t.name for t in found.tracks] == ["ballroom_Albums-Fire-08", "ballroom_Media-103415"]
    assert (found.duplicates, found.unlabelled) == ([str(root / "wav/Albums-Fire-09.wav")], [])


def test_whole_beat_this_tree(tree):
    audio = {
        "ballroom_Albums-Fire-08": "BallroomData/ChaChaCha/Albums-Fire-08.wav",
        "beatles_10_CD1_The_Beatles_14_Dont_Pass_Me_By": f"beatles/{WHITE_ALBUM}.flac",
        "hainsworth_001": "audio/hainsworth/wavs/001.wav",
        "rwc_classical_CD4_13": "rwc/audio/RM-C025_A.wav",
        "simac_001": None,
        "smc_001": "smc/SMC_MIREX_Audio/SMC_001.wav",
    }
    for fold, name in enumerate(audio):
        folder = name.split("_")[0]
        tree({f"{folder}/annotations/beats/{name}.beats": BEATS})
        tree(
            {f"{folder}/single.split": f"{name}\tval", f"{folder}/8-folds.split": f"{name} {fold}"}
        )
    root = tree(*filter(None, audio.values()), "BallroomData/Samba/Albums-Fire-09.wav")
    found = load_labelled(root)
    assert [(t.name, t.dataset, t.audio_name, t.split, t.fold) for t in found.tracks] == [
        (name, name.split("_")[0], file, "val", fold)
        for fold, (name, file) in enumerate(audio.items())
        if file
    ]
    assert found.without_audio == [str(root / "simac/annotations/beats/simac_001.beats")]
    assert (len(found.duplicates), found.unlabelled) == (1, [])
    assert [track.fold for track in load_labelled(root / "rwc").tracks] == [3]
    assert len(list_audio([CorpusConfig(path=root / "rwc", split="val")])) == 1


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("rwc_popular_CD7_10", "RM-P100"),
        ("rwc_royalty-free_CD1_15", "RM-R015"),
        ("audio/rwc-j-m04/15.wav", "RM-J050"),
        ("RWC-MDB-C-2001-M05/12 Gymnopedie.wav", "RM-C035_C"),
        ("rwc_classical_CD6_15", "RM-C050"),
        ("audio/rwc-p-m01/17.wav", None),
    ],
)
def test_rwc_discs(path, name):
    assert track_name(path) == name


def test_ambiguous_files_are_refused(tree):
    with pytest.raises(DataError, match="RM-P001.BEAT.TXT: line 1: expected three whole numbers"):
        load_labelled(tree("a/RM-P001.wav", {"a/RM-P001.BEAT.TXT": BEATS}) / "a")
    root = tree("b/SMC_001.wav", {"b/x/SMC_001.txt": BEATS, "b/y/SMC_001.txt": BEATS})
    with pytest.raises(DataError, match="matches both x/SMC_001.txt and y/SMC_001.txt"):
        load_labelled(root / "b")
