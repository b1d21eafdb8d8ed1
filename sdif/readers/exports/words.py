"""The words that head columns and label rows, and the roles that they stand for."""

import re
from enum import StrEnum
from functools import lru_cache

from sdif.readers.common.uncertainty import uncertainty_in
from sdif.readers.tables.grid import key_of


class Role(StrEnum):
    """What a column or a row of a file is for."""

    TIME = "time"
    SENSOR = "sensor"
    VALUE = "value"
    AVERAGE = "average"  # The value, where there is no other.
    QUALITY = "quality"
    UNIT = "unit"
    SIGMA = "sigma"
    STATISTIC = "statistic"
    NOTE = "note"
    MODE = "mode"
    SAMPLE = "sample"  # A row of readings.
    UNUSED = "not used"


_HEADINGS = {
    Role.TIME: """
        time timestamp date datetime dateandtime datetimestamp sample ts tstamp timestring timems hour timeofday
        localtime utc utctime timeutc timestamputc epoch unixtime eventtime sampletime sampledate starttime
        startdatetime endtime iptrendtime sourcetimestamp
        zeit datum uhrzeit zeitstempel zeitpunkt datumzeit datumuhrzeit heure horodatage dateheure fecha hora""",
    Role.SENSOR: "sensor tag tagname tagpath name varname point pointname variable item instrument meter messstelle",
    Role.VALUE: """
        value reading measurement measured measuredvalue val pv cv fcv result actual varvalue realvalue floatvalue
        intvalue valuey iptrendvalue ipinputvalue wert messwert istwert valeur valor""",
    Role.AVERAGE: "avg average mean timeaverage ipvalueavg mittelwert mittel moyenne",
    Role.QUALITY: """
        quality qual q status state flag flags qualitycode opcquality qualitydetail statuscode dataintegrity
        dataquality confidence conf percentgood validity valid isvalid good isgood questionable isquestionable
        substituted issubstituted bad isbad invalid suspect iptrendqstatus iptrendqlevel
        qualität qualitaet gültig qualité""",
    Role.UNIT: """
        unit units uom engunit engunits engineeringunit engineeringunits eu unitofmeasure unitsofmeasure
        unitsabbreviation ipengunits einheit unité unidad""",
    Role.STATISTIC: """
        statistic min max minimum maximum count sum total range span median first last sp op mv setpoint target limit
        lolimit hilimit low high lo hi""",
    Role.NOTE: """
        description desc descriptor comment comments remark remarks note notes service vvalue annotated annotation
        beschreibung bezeichnung bemerkung kommentar""",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
LABELS = ("run", "case", "shift", "batch", "day", "period", "test")  # These tell samples apart, as a time does.
# A label made of these is a statistic in any table. Where rows have no dates, "high" or "design" may name a case.
_STATISTICS = {
    "total", "totals", "subtotal", "grandtotal", "sum", "average", "avg", "mean", "median", "min", "max", "minimum",
    "maximum", "std", "stdev", "stddev", "deviation", "variance", "count", "values", "limit", "limits", "alarm",
    "summe", "mittelwert", "gesamt", "anzahl",
}  # fmt: skip
_QUALIFIERS = {
    "daily", "day", "hourly", "weekly", "monthly", "shift", "grand", "sub", "dev", "standard", "number", "no", "of",
    "low", "high", "lo", "hi", "lower", "upper",
}  # fmt: skip
_SPREADS = ("sd", "std", "stdev", "stddev", "standarddeviation", "variance")


@lru_cache(maxsize=10_000)
def role_of(heading: str) -> Role | None:
    """
    >>> role_of("Eng. Units"), role_of("Value (t/h)"), role_of("Feed")
    (<Role.UNIT: 'unit'>, <Role.VALUE: 'value'>, None)
    """
    return _ROLES.get(key_of(heading)) or (Role.SIGMA if uncertainty_in(heading) else None)


def may_be_scatter(heading: str) -> bool:
    """Whether this heading of an uncertainty is as often that of the scatter of the readings."""
    return key_of(heading) in _SPREADS


def is_statistic(label: str, dated: bool) -> bool:
    """Whether a label marks a total, an average or a limit. Among `dated` rows, one such word is enough."""
    words = set(re.findall(r"[^\W\d_]+", label[:200].casefold()))
    return not words.isdisjoint(_STATISTICS) and (
        dated or (words <= _STATISTICS | _QUALIFIERS and not re.search(r"\d", label))
    )
