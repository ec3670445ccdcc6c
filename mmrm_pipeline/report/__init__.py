"""From the results data set to displays, and from displays to RTF, PDF, HTML and XLSX."""
