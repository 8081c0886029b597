"""These binary searches in ascending floats compile in a tenth of the time of `searchsorted`."""

from presorted_worker.sampling.compiled import Floats, inline


@inline
def count_under(ascending: Floats, x: float) -> int:
    least, most = 0, len(ascending)
    while least < most:
        middle = (least + most) // 2
        least, most = (middle + 1, most) if ascending[middle] < x else (least, middle)
    return least


@inline
def count_up_to(ascending: Floats, x: float) -> int:
    least, most = 0, len(ascending)
    while least < most:
        middle = (least + most) // 2
        least, most = (middle + 1, most) if ascending[middle] <= x else (least, middle)
    return least
