"""From the bytes of a CSV file, a workbook or JSON lines to rows of text under a header."""
