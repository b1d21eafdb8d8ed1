"""The stated limits on input. docs/language.md lists them for users."""

FILE_BYTES = 100_000_000
EQUATIONS = 500_000
STATEMENTS = 1_500_000  # With every unit written out.
RANGE = 500_000
TERMS = 10_000_000
FORMULA_TERMS = 100_000
NESTING = 200
ARGUMENTS = 100
CURVE_POINTS = 100
EXPONENT = 1000
MAGNITUDE = 300
DIGITS = 4000
SENSORS_ON_A_VARIABLE = 100
TABLE_CELLS = 20_000_000
# Text and Parquet files of readings are packed as they are read, and may be larger if they have no more rows than this.
LONG_ROWS, LONG_CELLS, LONG_BYTES = 2_000_000, 60_000_000, 500_000_000
RECONCILED_SENSORS = 5000
ERRORS_SHOWN = 20
SENSOR_TYPES = 20
DEVICE_READINGS = 1_000
PRECISION_SENSORS = 20_000
PRECISION_PLACES = 3_000  # In a design for precision, which works with dense matrices.
CORRELATED_SENSORS = 1_000
CONSTANTS = 200
UNPACKED_BYTES = 1_000_000_000  # Of a workbook or a Parquet file.
INCLUDED_FILES = 1_000
INCLUDE_DEPTH = 30
UNIT_DEPTH = 20
FLUIDS = 100
MODES = 100  # Each is analysed in full.
HISTORY_VARIABLES = 3000
HISTORY_ENTRIES = 50_000_000
