"""What the tests of readings share."""

import sdif

MODEL = sdif.parse(
    'a = b\nmeasured a with sigma = 1, tag = "FI-1"\nmeasured b with sigma = 1, tag = "FI-2"\n'
    'variable a, b with unit = "kg/h"'
)
T1, T2 = "2026-03-04 08:00", "2026-03-04 09:00"


def rows(table, key="readings"):
    return [sample[key] for sample in table.to_dict()["samples"]]
