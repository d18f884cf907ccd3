"""Point and figure as it is drawn on paper: a list of columns, by comparing readings with box prices."""

import math


def draw(readings, box_percent, reversal=3, anchor=100):
    """Each column is `[direction, last box]`."""

    def price(box):
        return anchor * (1 + box_percent / 100) ** box

    readings = [reading for reading in readings if not math.isnan(reading)]
    columns, box = [], 0
    while readings and price(box) > readings[0]:
        box -= 1
    while readings and price(box + 1) <= readings[0]:
        box += 1
    for reading in readings[1:]:
        heading = columns[-1][0] if columns else 0
        if reading >= price(box + (reversal if heading < 0 else 1)):
            while reading >= price(box + 1):
                box += 1
            way = 1
        elif reading <= price(box - (reversal if heading > 0 else 1)):
            while reading <= price(box - 1):
                box -= 1
            way = -1
        else:
            continue
        if way == heading:
            columns.pop()
        columns.append([way, box])
    return columns


def signal(columns):
    for earlier, (way, box) in reversed(list(zip(columns, columns[2:], strict=False))):
        if (box - earlier[1]) * way > 0:
            return way
    return 0
