from tests.cli.conftest import rsfsdr

__all__ = ["rsfsdr"]
