from tests.untidy import rough_posteriors

__all__ = ["rough_posteriors"]
