"""Words that tables use, in the languages that spreadsheets commonly come in.

A word is only a hint. Wherever values can confirm it they must, and a word that is missing here
costs no more than a warning in place of a correction.
"""

import re
import unicodedata
from enum import IntEnum


class Word(IntEnum):
    """What a row's label says that the row is. A label with several words counts as the highest."""

    NONE = 0
    STATISTIC = 1
    """Another statistic, or a word such as "all" that also labels ordinary rows."""
    MEAN = 2
    TOTAL = 3


def _folded(text: str) -> str:
    """Text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _any_of(words: str, anywhere: str = "") -> re.Pattern[str]:
    """A pattern for whole `words`, and for others in scripts that put no blanks between words."""
    whole = rf"(?<![^\W\d_])(?:{'|'.join(_folded(words).split())})(?![^\W\d_])"
    return re.compile("|".join([whole, *_folded(anywhere).split()]))


_SUMMARY = {
    Word.TOTAL: _any_of(
        r"(sub|grand|sous|del|eind)?total(s|e|es|i|t|en)? totaux (sub|eind)?totaal totais sum sums "
        r"\w{0,12}summe \w{0,4}summa gesamt\w{0,10} insgesamt \w{0,4}ergebnis somme somma soma "
        r"suma som ialt i\salt yhteensä kokku razem ogółem łącznie celkem celkom spolu součet "
        r"összesen összeg ukupno skupaj kopā iš\sviso toplam jumlah tổng σύνολο итог[ои]? всего "
        r"сумма разом всього усього общо укупно σ ∑",
        '合计 合計 总计 總計 総計 小计 小計 总和 总数 汇总 합계 총계 소계 รวม مجموع إجمالي סה"כ कुल',
    ),
    Word.MEAN: _any_of(
        r"mean averages? avg mittel(wert)? durchschnitt\w{0,6} schnitt ø ⌀ moyenne media medio "
        r"promedio gemiddelde? medel(värde)? genomsnitt gj?ennomsnitt gennemsnit snitt keskiarvo "
        r"średnia průměr priemer átlag medie ortalama rata-rata среднее середнє μέσος",
        "平均 均值 평균 เฉลี่ย متوسط ממוצע औसत",
    ),
    Word.STATISTIC: _any_of(
        r"all alle alles tous tout toutes todos todas tutti tot overall combined ytd cumul\w{0,6} "
        r"min max minim[uo]m? maxim[uo]m? median[ae]? std stdev stddev sd deviation variance "
        r"standardabweichung écart count anzahl rows expected expectation erwartungswert espérance",
        "最小 最大 中位 全部 全体 전체",
    ),
}
_PROBABILITY = _any_of(
    r"probs? proba probabil\w{2,6} likelihood chance weights? freq(uency)? wahrsch\w{0,14} "
    r"eintrittswahrsch\w{0,14} gewicht\w{0,3} häufigkeit kans waarschijnlijkheid poids pesos? "
    r"sann?[os]\w{0,2}lik?[gh]\w{2,3} sandsynlighed todennäköisyys prawdopodobieństwo "
    r"pravděpodobnost valószínűség olasılık вероятность ймовірність",
    "概率 機率 確率 확률",
)
_LABEL_COLUMN = _any_of(
    r"date day week month year period time quarter id code no nr number version item sku article "
    r"datum tag woche kalenderwoche kw cw wk monat jahr periode zeit uhrzeit quartal nummer "
    r"artikel\w{0,6} konto jour semaine mois année heure fecha día semana mes año hora data mese "
    r"settimana maand jaar vecka månad uke uge viikko tydzień miesiąc дата неделя месяц код"
)
_MONTH = re.compile(
    r"(jan(uar[iy]?|v|vier|eiro|ner)?|ene(ro)?|gen(naio)?|feb(r|ruar[iy]?|rero|braio|er)?"
    r"|fev(r|rier|ereiro)?|mar(ch|z|s|zo|co|ts)?|mrz|mrt|maart|a[pbv]r(il|ile)?|ma[ijy]o?|mei"
    r"|mag(gio)?|jun(e|i|io|ho)?|juin|giu(gno)?|jul(y|i|io|ho)?|jui|juil(let)?|lug(lio)?"
    r"|aug(ust|usti|ustus)?|ago(sto)?|aout?|se(pt?|tt?)(i?emb(er|re|ro))?|o[ckt]t(ober|obre|ubre)?"
    r"|out(ubro)?|nov(i?emb(er|re|ro))?|d[ei][czs](i?emb(er|re|ro))?)(?![^\W\d_])"
)
_UNIT = _any_of(
    r"[kmg]?t|[km]?g|lbs?|[kcm]?m[23]?|[hm]?l|[kmgt]wh?|[mg]j|bbl|ha|h|hrs?|hours?|min|days?|d "
    r"weeks?|months?|years?|a|tons?|tonnen|tonnes?|toneladas|lit(er|re)s?|units?|pcs|pieces|ea "
    r"each|cases|pallets|stk|stück|unités|unidades|uds|pezzi|stuks|szt|шт|кг|т|руб|per|pro|in|en "
    r"eur|euros?|usd|gbp|chf|jpy|percent"
)
_SCALE = re.compile(
    r"(?<![\d.,])(1[., ]?)?000s?(?!\d)|\b(tsd|teur|keur|mio|mln|mn|thousands?|millions?)\b|k[€$£]"
)
_SHARE = _any_of(
    r"p pr shares? pct percent(age)? proportion anteil prozent part pourcentage porcentaje "
    r"percentuale quota aandeel andel osuus udział podíl доля",
    "% 割合 比率 比例 占比",
)
_COUNT = _any_of(r"n counts? occurrences observations anzahl effectifs? frecuencia aantal antal")
_NAME_COLUMN = _any_of(
    r"variables? series measure metric parameter indicator attribute key kennzahl größe merkmal "
    r"indicateur indicador variabile variável"
)


def summary_word(label: str) -> Word:
    """The kind of summary that a label names, if any.

    >>> [summary_word(label).name for label in ("Zwischensumme Q1", "Média", "Summer")]
    ['TOTAL', 'MEAN', 'NONE']
    """
    if len(label) > 80 or not re.search(r"[^\W\d_]|[∑⌀]", label):
        return Word.NONE
    text = _folded(label)
    return next((word for word, pattern in _SUMMARY.items() if pattern.search(text)), Word.NONE)


def is_month(label: str) -> bool:
    """Whether a label begins with the name of a month, in a language of Western Europe."""
    return _MONTH.match(_folded(label[:12])) is not None


def is_unit(cell: str) -> bool:
    """Whether a cell holds nothing but units, perhaps with a scale.

    >>> [is_unit(cell) for cell in ("€/MWh", "in 1000 t", "£000", "1000", "12 t", "lots")]
    [True, True, True, False, False, False]
    """
    # 1000 t could be an amount, and so could EUR 1000.
    if re.match(r"\W*1|[-\d.,]*$|(?i:[a-z]{3}) ?1", cell):
        return False
    rest = _UNIT.sub("", _SCALE.sub("", _folded(cell)))
    return not re.sub(r"[ /%€$£¥'’.()\[\]]", "", rest)


def has_scale(unit: str) -> bool:
    """Whether a unit says that the numbers count thousands or millions."""
    return _SCALE.search(_folded(unit)) is not None


def names_share(header: str) -> bool:
    return bool(_SHARE.search(_folded(header)))


def names_count(header: str) -> bool:
    return bool(_COUNT.search(_folded(header)))


def names_probability(header: str) -> bool:
    return bool(_PROBABILITY.search(_folded(header)))


def names_label(header: str) -> bool:
    """Whether a header announces dates, periods or codes."""
    return bool(_LABEL_COLUMN.search(_folded(header)))


def names_variables(header: str) -> bool:
    """Whether a header announces the column in which a long table names its variables."""
    return bool(_NAME_COLUMN.fullmatch(_folded(header)))
