"""One complex value for each frequency, as network analysers give: from a file to its reports."""
