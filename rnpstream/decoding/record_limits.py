"""The limits on a record, all well above real use. A record past one is rejected."""

MAX_RECORD_BYTES = 1 << 20
MAX_NESTING = 100
MAX_EVENT_ITEMS = 10_000
MAX_TEXT_LENGTH = 4096  # characters of a user or an item

RAW_KEPT_BYTES = 1024  # how much of a record past the size limit its rejection keeps
TOO_LARGE = f"record too large: over {MAX_RECORD_BYTES:,} bytes"
NOT_UTF8 = "invalid UTF-8: for a file in another encoding, give --encoding"
