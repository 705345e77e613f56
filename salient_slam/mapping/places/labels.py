"""The user's names for rooms and spots. A label is text, whatever characters it holds."""

import itertools
import json

import numpy as np

from salient_slam.core.arrays import Part, Pose, Rows
from salient_slam.core.errors import InputError
from salient_slam.mapping.places import anchors

LABEL_ROW = np.dtype([*anchors.ANCHOR, ("of_room", "?")])


class Labels:
    """Each label is anchored to the pose at which it was given, so rooms may merge and split."""

    def __init__(self, saved: Part | None = None) -> None:
        self.rows = np.empty(0, LABEL_ROW)
        self.texts: list[str] = []
        if saved is not None:
            self.rows = saved["labels"].copy()
            self.texts = json.loads(saved["label_texts"].tobytes())
            if not isinstance(self.texts, list) or list(map(type, self.texts)) != [str] * len(
                self.rows
            ):
                raise ValueError("its labels and their texts do not match")

    def save(self) -> Part:
        # As JSON, because NumPy's strings lose a final NUL.
        texts = np.frombuffer(json.dumps(self.texts).encode(), np.uint8)
        return {"labels": self.rows.copy(), "label_texts": texts}

    def add(self, text: str, of_room: bool, stamp: float, pose: Pose) -> None:
        if not text.strip():
            raise InputError("a label cannot be blank. Give some text, such as kitchen")
        if text in self.texts:
            self.remove(text)
        self.rows = anchors.appended(self.rows, stamp, pose, of_room)
        self.texts.append(text)

    def clear(self) -> Rows:
        """Returns the rows that there were."""
        rows, self.rows, self.texts = self.rows, self.rows[:0], []
        return rows

    def remove(self, text: str) -> None:
        if text not in self.texts:
            raise unknown_label(text, self.texts)
        self.rows = np.delete(self.rows, self.texts.index(text))
        self.texts.remove(text)


def free_text(text: str, taken: list[str]) -> str:
    numbered = (f"{text} {number}" for number in itertools.count(2))
    return next(one for one in itertools.chain([text], numbered) if one not in taken)


def quoted(text: str) -> str:
    """For a message of one line."""
    return json.dumps(text, ensure_ascii=False)


def unknown_label(text: str, known: list[str]) -> InputError:
    names = ", ".join(map(quoted, sorted(known)))
    mend = f"The labels are {names}" if known else "Nothing has a label yet"
    return InputError(f"no place is labelled {quoted(text)}. {mend}")
