"""The sizes past which a file is refused. Together they bound the memory that reading takes."""

MAX_BYTES = 500_000_000  # A million sessions with 30 columns take about 330 MB.
MAX_MEMBERS = 10_000
MAX_DEPTH = 3

MAX_JSON_BYTES = 200_000_000
MAX_JSON_VALUES = 12_000_000
MAX_WORKBOOK_BYTES = 200_000_000
MAX_SHEET_ROWS = 600_000  # A million take more than 10 s, and as CSV half of that.
MAX_SHEET_CELLS = 20_000_000

MAX_LINES = 6_000_000
MAX_LINE_BYTES = 100_000
MAX_COLUMNS = 1000
MAX_CELLS = 100_000_000
MAX_KEPT_CELLS = 20_000_000  # Each may become a string of its own, of some 70 bytes.
MAX_INTERVALS = 2_500_000

PASS_WHERE = "Keep fewer rows, as with the reader option where."
