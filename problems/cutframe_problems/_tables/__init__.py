"""The one reader of tables: delimited text and spreadsheets, as people save them."""
