"""The live page and the report. Python prepares the numbers; BokehJS draws them in the browser."""
