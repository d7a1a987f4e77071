from contclass._pool import Pool

__all__ = ["Pool"]
