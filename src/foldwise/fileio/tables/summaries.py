"""Rows that sum up other rows: totals, subtotals, means and other statistics.

A row is left out only if its label and its values agree that it is a summary. If only one of them
says so, the row stays and gets a warning, since 10, 20 and 30 may well be three outcomes.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import Bools, Floats, Ints
from foldwise.fileio.tables.labels import Labels, stems_of
from foldwise.fileio.tables.table import Table
from foldwise.fileio.tables.vocabulary import Word, summary_word
from foldwise.fileio.warning import warn

_COLUMNS, _CELLS = 24, 200_000
"""A summary shows in any few columns, so only this many are examined, and fewer in a long table."""
_LONGEST_GROUP = 1000
"""A subtotal is tried against up to this many rows: more than the hours of a month."""
_ODDS = 100
"""Without a label, a match must be at least this unlikely to be a coincidence."""
_MEAN_ODDS, _SUM_ODDS = 30, 10
"""Lower odds for a last row whose label is a word of its own, which may be in any language."""
_PLAINLY = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|average:?|mean:?", re.I)


@np.errstate(all="ignore")  # Sums of huge values overflow, and then simply match nothing.
def summary_rows(
    table: Table, columns: Sequence[int], values: Floats, probabilities: Floats | None = None
) -> Bools:
    """The rows to leave out. `values` holds `columns`, with NaN for what is not a number.

    Raises:
        FoldwiseError: The last row is labelled as a summary, but its values do not confirm that.
    """
    words, labels = _words(table, columns)
    empty = np.count_nonzero(~np.isnan(values), axis=1) == 0
    # The probabilities come last, and are the surest evidence.
    values = values[:, -min(max(_CELLS // len(values), 2), _COLUMNS) :]
    dropped = (words == Word.TOTAL) & empty
    if probabilities is not None:
        dropped |= (words > Word.NONE) & np.isnan(probabilities)
    doubtful = np.zeros(len(values), dtype=bool)
    if words.any():
        _confirm(values, words, dropped, doubtful)
    if dropped.all():
        dropped[:] = False
    last = int(np.flatnonzero(~dropped)[-1])
    if last == len(values) - 1 and _PLAINLY.fullmatch(labels.get(last, "")) and not empty[last]:
        doubtful[last] = True
        cells = (table.cell(last, column) for column in range(len(table.header)))
        if labels[last] == next(filter(None, cells)):
            raise table.origin.error(
                f'{table.origin.at(int(table.lines[last]))}: "{labels[last]}" looks like a '
                "summary, not an outcome. Remove the row, or give it another label."
            )
    forms, apart = Labels(table.only(~dropped), columns), table.apart[~dropped]
    unusual = forms.unusual()
    doubtful[~dropped] |= _by_values(values[~dropped], unusual | apart, forms.ends_in_word())
    doubtful[last] |= unusual[-1] and apart[-1] and apart.sum() == 1 and not empty[last]
    _report(table, dropped, labels, "is a summary of other rows, and is left out.")
    remedy = "Remove it if it is a total or a mean."
    _report(table, doubtful & ~dropped, labels, f"looks like a summary, but is read. {remedy}")
    forms.warn_of_strays(empty[~dropped], doubtful[~dropped])
    return dropped


@np.errstate(all="ignore")
def labelled_summaries(table: Table, columns: Sequence[int], values: Floats) -> list[str]:
    """The labels of the rows that are summaries by both their labels and their values."""
    words, labels = _words(table, columns)
    confirmed = np.zeros(len(values), dtype=bool)
    if words.any():
        _confirm(values[:, -_COLUMNS:], words, confirmed, np.zeros_like(confirmed))
    return [labels[row] for row in np.flatnonzero(confirmed).tolist()]


def _report(table: Table, rows: Bools, labels: dict[int, str], verdict: str) -> None:
    if rows.any():
        first = int(rows.argmax())
        subject = f'"{labels[first][:40]}"' if first in labels else "the row"
        others = " The same holds for the others." if rows.sum() > 1 else ""
        warn(f"{table.origin.at_each(table.lines[rows].tolist())}: {subject} {verdict}{others}")


def _words(table: Table, columns: Sequence[int]) -> tuple[Ints, dict[int, str]]:
    """The summary word in each row, and the label that holds it."""
    words, labels = np.zeros(len(table.lines), dtype=np.int64), {}
    for column, cells in enumerate(table.columns):
        # What stands beyond an empty column is another table, often one of statistics.
        if column > max(columns) and not table.header[column] and not table.is_filled(column):
            break
        if not isinstance(cells, list):
            continue
        stems = stems_of(cells)
        known = {stem: word for stem in set(stems) if (word := summary_word(stem))}
        rows = [row for row, stem in enumerate(stems) if stem in known] if known else []
        totals = sum(known[stems[row]] == Word.TOTAL for row in rows)
        # A word in most rows describes the data, as in a column of "Total demand".
        if len(rows) < len(cells) and 2 * totals <= len(cells) + 1:
            for row in rows:
                if known[stems[row]] > words[row]:
                    words[row], labels[row] = known[stems[row]], cells[row]
    return words, labels


def _confirm(values: Floats, words: Ints, dropped: Bools, doubtful: Bools) -> None:
    """Test each labelled row against the rows around it, and mark it as dropped or doubtful."""
    plain = np.flatnonzero(words == Word.NONE)
    if not len(plain):
        return
    data, marked = values[plain], np.flatnonzero(words).tolist()
    sums = np.vstack([np.zeros(values.shape[1]), np.nancumsum(data, axis=0)])
    counts = np.vstack([np.zeros(values.shape[1]), np.cumsum(~np.isnan(data), axis=0)])
    varies = np.fmax.reduce(data) > np.fmin.reduce(data)
    places = np.searchsorted(plain, marked).tolist()
    borders = np.unique([0, *places, len(plain)])
    for row, place in zip(marked, places, strict=True):
        value, word, at_foot = values[row], words[row], place == len(plain)
        rounding = _last_digit(value[None]) / 2 + 1e-9 * np.abs(value)
        # The groups that a sum could cover: some rows just above, some just below, or all.
        ends = np.arange(
            max(place - _LONGEST_GROUP, 0), min(place + _LONGEST_GROUP, len(plain)) + 1
        )
        sizes = np.append(np.abs(ends - place), len(plain))
        totals = np.vstack([np.sign(ends - place)[:, None] * (sums[ends] - sums[place]), sums[-1]])
        whole = np.append(np.isin(ends, borders), True)
        # Rounded terms need not add up to their rounded sum. Only whole groups get that leeway.
        leeway = np.where(whole[:, None], rounding * np.sqrt(sizes + 2)[:, None], 0.0)
        equal = np.abs(totals - value) <= leeway + 1e-9 * np.abs(value)
        exact = np.abs(totals - value) <= 1e-9 * np.abs(value)
        if word == Word.TOTAL:
            least = 1 if at_foot or (words == Word.TOTAL).sum() > 1 else 2
            dropped[row] |= (equal & (value != 0))[sizes >= least].any()
        elif word == Word.STATISTIC and (at_foot or place == 0):
            dropped[row] |= len(plain) > 2 and (exact[-1] & (value != 0)).any()
        above = int(borders[max(np.searchsorted(borders, place) - 1, 0)])
        for start, stop in {(above, place), (0, len(plain))}:
            mean = (sums[stop] - sums[start]) / np.maximum(counts[stop] - counts[start], 1)
            if stop - start > 1 and ((np.abs(mean - value) <= rounding) & varies).any():
                # Of few rows, or above or among them, the mean may be the central scenario.
                sure = stop == place and stop - start > 2 and (at_foot or word == Word.MEAN)
                dropped[row] |= sure and word != Word.STATISTIC
                doubtful[row] |= stop == place or place == 0
        doubtful[row] |= word == Word.TOTAL or (word == Word.MEAN and at_foot and place > 2)
        if word == Word.STATISTIC and at_foot and place > 2:
            doubtful[row] |= _is_statistic(value, rounding, data)
    # Other statistics in a block with a confirmed summary are summaries too.
    foot = slice(plain[-1] + 1, None)
    if dropped[foot].any():
        confirmed = doubtful[foot] & (words[foot] != Word.MEAN)
        dropped[foot] = np.maximum.accumulate(dropped[foot]) | confirmed


def _is_statistic(value: Floats, rounding: Floats, data: Floats) -> bool:
    for cell, margin, column in zip(value, rounding, data.T, strict=True):
        if len(known := column[~np.isnan(column)]) > 1:
            spread = [known.std(), known.std(ddof=1), known.var(), known.var(ddof=1)]
            usual = [known.min(), known.max(), np.median(known), len(known), *spread]
            if (np.abs(np.array(usual) - cell) <= margin).any():
                return True
    return False


def _by_values(values: Floats, unusual: Bools, ends_in_word: bool) -> Bools:
    """The rows whose values are the sums or means of others, beyond a likely coincidence."""
    count, given = len(values), ~np.isnan(values)
    if count < 3:
        return np.zeros(count, dtype=bool)
    filled, row = np.nan_to_num(values), np.arange(count)
    digit = _last_digit(values)
    size, step, spread = np.abs(filled), _step(filled, digit), np.ptp(filled, axis=0)
    edge = ((row == 0) | (row == count - 1))[:, None]
    worded = ((row == count - 1) & ends_in_word)[:, None]
    precise = spread >= _ODDS * step
    # A sum stands out by its size, unless small numbers of both signs add up to it by chance.
    one_sign = (filled >= 0).all(axis=0) | (filled <= 0).all(axis=0)
    large = (size >= 2 * np.median(size, axis=0)) & (one_sign | precise)
    rare_sum = edge & (size >= np.where(worded, _SUM_ODDS, _ODDS) * step)
    rare_mean = edge & (spread >= np.where(worded, _MEAN_ODDS, _ODDS) * step)
    suspect, noise = np.zeros(count, dtype=bool), 1e-9 * size
    for rows, (sums, terms, nonzero) in _groups(filled, given, unusual):
        stated, odd = filled[rows], unusual[rows, None]
        # Whole numbers are taken to be exact, and decimals to be rounded.
        leeway = np.where(digit < 1, digit / 2, 0) * np.sqrt(terms)
        is_sum = (np.abs(sums - stated) <= leeway + noise[rows]) & (nonzero > 1) & (stated != 0)
        is_mean = np.abs(sums / np.maximum(terms, 1) - stated) <= digit / 2 + noise[rows]
        is_mean &= (terms > 1) & given[rows] & (spread > 0)
        telling = is_sum & ((large[rows] & (nonzero > 2)) | rare_sum[rows])
        telling |= is_mean & rare_mean[rows] & (terms > 2)
        telling |= odd & ((is_sum & (edge[rows] | large[rows])) | (is_mean & edge[rows]))
        mostly = 2 * (is_sum | is_mean).sum(axis=1) >= given[rows].sum(axis=1)
        suspect[rows] |= telling.any(axis=1) & mostly
    # One sum of two rows is common, but not one at each end of the table.
    pairs = np.isclose(filled[[0, -3]] + filled[[1, -2]], filled[[2, -1]], rtol=1e-9, atol=0)
    if count >= 6 and (pairs & (size[[0, -3]] * size[[1, -2]] > 0)).all():
        suspect[[2, -1]] = True
    # A grand total may follow a mean, or follow subtotals, which double the sum above it.
    above = filled[:-1].sum(axis=0)
    for total in (above - filled[-2], above / 2) if count > 4 else ():
        equal = np.abs(total - filled[-1]) <= noise[-1]
        suspect[-1] |= (equal & large[-1] & rare_sum[-1] & (size[-1] > 0)).any()
    return suspect


def _groups(filled: Floats, given: Bools, unusual: Bools) -> Iterator[tuple[Ints, list[Floats]]]:
    """Some rows, each with the sum, count and nonzero count of a group that it could sum up.

    The groups are all other rows, all rows above or below, and those up to the next unusual label.
    """
    count, size = len(filled), np.abs(filled)
    parts: list[NDArray[np.float64] | Bools] = [filled, given, filled != 0]
    running = [np.vstack([np.zeros(filled.shape[1]), part.cumsum(axis=0)]) for part in parts]
    # In the middle of a table, only a large value or an unusual label can tell of a summary.
    possible = unusual | (size >= 2 * np.median(size, axis=0)).any(axis=1)
    possible[[0, -1]] = True
    row = np.flatnonzero(possible)
    yield row, [each[-1] - part[row] for each, part in zip(running, parts, strict=True)]
    yield row, [each[row] for each in running]
    yield row, [each[-1] - each[row + 1] for each in running]
    row = np.flatnonzero(unusual)
    marks = np.concatenate([[-1], row, [count]])
    for low, high in ((marks[:-2] + 1, row), (row + 1, marks[2:])):
        yield row, [each[high] - each[low] for each in running]


def _last_digit(values: Floats) -> Floats:
    """The place value of each column's last digit, such as 0.01; 0 beyond six decimals."""
    digit, filled = np.zeros(values.shape[1]), np.nan_to_num(values)
    for decimals in range(6, -1, -1):
        scaled = filled * 10.0**decimals
        digit[(np.abs(scaled - np.round(scaled)) <= 1e-6).all(axis=0)] = 10.0**-decimals
    return digit


def _step(filled: Floats, digit: Floats) -> Floats:
    """The greatest number of which each column holds only multiples: 10 for 80, 120 and 110."""
    whole = np.round(filled / np.where(digit > 0, digit, np.inf)).clip(-(2.0**62), 2.0**62)
    return np.gcd.reduce(whole.astype(np.int64), axis=0) * digit
