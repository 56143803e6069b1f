"""Tests that need software from outside Python skip without it, except in CI."""

import os

import pytest


def need(present, reason):
    if present:
        return
    if os.environ.get("RSFSDR_REQUIRE_SYSTEM") == "1":
        pytest.fail(f"required here, but {reason}")
    pytest.skip(reason)
