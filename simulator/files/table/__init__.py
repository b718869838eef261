"""Read any table of text, however it was saved, without knowing what its columns mean.

A table reads the same whether it is:

- gzipped or not, in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending;
- separated by commas, semicolons, tabs or bars, aligned under dashes, or drawn by psql, mysql or
  Markdown;
- under a title, with comments, or with its header repeated;
- written with decimal commas or local dates, if the file itself settles their meaning.
"""
