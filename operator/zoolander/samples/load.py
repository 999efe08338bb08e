"""From a samples file to a distribution, or to a message that says what to change."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import Final

from zoolander.model.distribution import Distribution
from zoolander.samples import ycsb
from zoolander.samples.columns import read_table
from zoolander.samples.format import Hints, SamplesError
from zoolander.samples.json_lines import read_json_lines
from zoolander.samples.reading import Samples
from zoolander.samples.summaries import refuse_summary

MAX_SAMPLES_BYTES: Final = 32 << 20
MAX_SAMPLES_LINES: Final = 2_000_000
MAX_SERVICE_SECONDS: Final = 86_400.0

_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT: Final = {
    b"PK\x03\x04": "it is a workbook or a zip archive: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "it is a workbook: save the sheet as CSV",
    b"\x1f\x8b": "it is compressed: run gunzip on it",
}


def load_samples(path: Path, hints: Hints) -> Distribution:
    return read_samples(path, hints).service


def read_samples(path: Path, hints: Hints) -> Samples:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SAMPLES_BYTES + 1)
    except OSError as error:
        raise SamplesError(f"cannot read {path}: {error.strerror}") from error
    try:
        return _parse(data, hints, path.name)
    except (SamplesError, csv.Error) as error:
        raise SamplesError(f"{path}: {error}") from None


def _parse(data: bytes, hints: Hints, file_name: str) -> Samples:
    if len(data) > MAX_SAMPLES_BYTES or max(map(data.count, b"\r\n")) > MAX_SAMPLES_LINES:
        raise SamplesError(
            f"it is over the limit of {MAX_SAMPLES_BYTES >> 20} MiB or {MAX_SAMPLES_LINES:,} "
            "lines: keep a random part of its rows, or save a histogram"
        )
    samples = _read(decode_text(data), hints, file_name)
    service = samples.service
    if service.seconds[-1] > MAX_SERVICE_SECONDS:
        raise SamplesError(
            f"a service time of {service.seconds[-1]:.3g} s is over a day: check the unit, and "
            "that the column does not hold timestamps"
        )
    if service.mean < 1e-9:
        raise SamplesError("every service time is zero or nearly: measure with a finer clock")
    return samples


def _read(text: str, hints: Hints, file_name: str) -> Samples:
    """Libraries are imported for the files that need them, since each takes a tenth of a second."""
    if "_bucket{" not in text:
        refuse_summary(text)
    if re.match(r'\s*(\{|\[\s*[{"])', text):
        return read_json_lines(text, hints)
    if "# TYPE " in text or "_bucket{" in text or '{quantile="' in text:
        from zoolander.samples.histogram import read_histogram

        return read_histogram(text, hints)
    if "Interval_Compressed_Histogram" in text or ",HISTF" in text:
        from zoolander.samples.hdr import read_log

        return read_log(text, hints)
    if "TotalCount" in text and re.search(r"Value\W+Percentile\W+TotalCount", text):
        from zoolander.samples.hdr import read_percentiles

        return read_percentiles(text, hints)
    if ycsb.RAW_HEADING.search(text):
        return ycsb.read_raw(text, hints)
    if "[OVERALL]" in text or "], Operations, " in text:
        return ycsb.read_report(text, hints)
    return read_table(text, hints, file_name)


def decode_text(data: bytes) -> str:
    for magic, advice in _NOT_TEXT.items():
        if data.startswith(magic):
            raise SamplesError(advice)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data[:200].count(0) > len(data[:200]):
        little = data[1:200:2].count(0) > data[0:200:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise SamplesError("it is not text, or is cut short: save it as UTF-8") from None
        # Code pages agree on digits, and nearly all have µ at B5. The DOS ones have it at E6.
        text = data.replace(b"\xe6s", b"\xb5s").decode("cp1252", errors="replace")
    if "\0" in text:
        raise SamplesError("it is not text: save it as CSV in UTF-8")
    text = unicodedata.normalize("NFKC", text)
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
