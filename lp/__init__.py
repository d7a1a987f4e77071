from lp._errors import AccuracyWarning, InputError

__all__ = ["AccuracyWarning", "InputError"]
