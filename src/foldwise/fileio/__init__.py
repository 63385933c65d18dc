"""Text, tables and workbooks as people save them, and writes that lose nothing."""
