import os
import tempfile

import pytest
from hypothesis import HealthCheck, Phase, settings

import mp3fix
from corpus.recipes import BY_NAME

pytest_plugins = ["tests.produced"]

# Repairs in place are noted in the user's state folder.
_STATE = tempfile.TemporaryDirectory(prefix="mp3fix-state-")
os.environ["XDG_STATE_HOME"] = _STATE.name
# No request of a test may go to this machine's proxy.
for _name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[_name]
os.environ["no_proxy"] = os.environ["NO_PROXY"] = "127.0.0.1"

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    # Shrinking a failure over whole files takes minutes.
    phases=(Phase.explicit, Phase.generate),
    print_blob=True,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough",
    settings.get_profile("quick"),
    derandomize=False,
    max_examples=int(os.environ.get("HYPOTHESIS_EXAMPLES", "5000")),
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def library(tmp_path):
    """A folder with a good file, a repairable one, one that has lost audio, a foreign one, and two to skip."""
    folder = tmp_path / "library"
    (folder / "album").mkdir(parents=True)
    for name, recipe in {
        "good.mp3": "good-cbr",
        "album/junk.MP3": "junk-in-vbr",
        "album/lost.mp3": "sectors-zeroed-cbr-bare",
        "page.mp3": "foreign-html",
        "._good.mp3": "only-noise",
        "notes.txt": "only-noise",
    }.items():
        (folder / name).write_bytes(BY_NAME[recipe].data)
    return folder


@pytest.fixture
def gate(tmp_path):
    def call(paths, policy=None, **options):
        records = []
        summary = mp3fix.gate(
            paths, tmp_path / "accept", tmp_path / "reject", policy, on_record=records.append, **options
        )
        assert (summary.accepted + summary.rejected, summary.ok) == (
            len(records),
            all(record.ok for record in records),
        )
        return {os.path.basename(record.path): record for record in records}

    return call
