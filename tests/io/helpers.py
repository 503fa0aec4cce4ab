"""What the tests of the reader share."""

import io


def values(table):
    return table.frame.astype(object).where(table.frame.notna(), None).to_dict("list")


def saved(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()
